"""Self-contained HTML reports. Start at `page.render_page`."""
