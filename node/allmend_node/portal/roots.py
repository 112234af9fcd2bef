"""Where each set of pages is mounted."""

PUBLIC, MEMBER, ADMIN = "/portal", "/my", "/admin"
