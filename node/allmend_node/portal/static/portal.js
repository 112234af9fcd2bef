// Keeps pages current. Every page is complete without it.
(() => {
  const parser = new DOMParser();

  // An axis that starts anywhere else would overstate small differences.
  if (window.Chart) Chart.defaults.scales.linear.beginAtZero = true;

  // Asks for this page again and again, until `use` returns true.
  function poll(seconds, use) {
    setTimeout(async () => {
      try {
        if (!document.hidden) {
          const reply = await fetch(location.pathname + location.search);
          if (reply.status < 500 && use(parser.parseFromString(await reply.text(), "text/html"))) return;
        }
      } catch {
        // The server is away; the next try may reach it.
      }
      poll(seconds, use);
    }, 1000 * seconds);
  }

  // A part with data-live is replaced in place, unless that would take the keyboard's focus or a selection away.
  for (const part of document.querySelectorAll("[data-live]")) {
    poll(Number(part.dataset.live), (page) => {
      const fresh = page.getElementById(part.id);
      const selection = getSelection();
      const inUse = part.contains(document.activeElement) || (!selection.isCollapsed && part.contains(selection.anchorNode));
      if (fresh && !inUse && fresh.innerHTML !== part.innerHTML) part.replaceChildren(...fresh.childNodes);
      return fresh && !fresh.dataset.live && !inUse;
    });
  }

  // A page with data-pending loads anew once the work behind it is done.
  if (document.querySelector("[data-pending]")) {
    poll(1, (page) => {
      if (page.querySelector("[data-pending]")) return false;
      location.reload();
      return true;
    });
  }

  // A second click must not send a form twice.
  for (const form of document.querySelectorAll("form[method=post]")) {
    form.addEventListener("submit", (event) => {
      if (form.ariaBusy) event.preventDefault();
      form.ariaBusy = "true";
    });
    addEventListener("pageshow", () => (form.ariaBusy = null));
  }
})();
