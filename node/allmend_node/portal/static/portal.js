// Keeps pages current. Every page is complete without it.
(() => {
  const parser = new DOMParser();

  if (window.Chart) {
    // An axis that starts anywhere else would overstate small differences.
    Chart.defaults.scales.linear.beginAtZero = true;
    // A value between two gaps, such as the day's first, has no line to show it.
    const radius = (_, at, values) => ((values[at - 1] ?? values[at + 1] ?? null) === null ? 3 : 0);
    const beforeInit = (chart) => chart.data.datasets.forEach((set) => (set.pointRadius = set.data.map(radius)));
    Chart.register({ id: "lone-values", beforeInit });
  }

  // Asks for this page again and again, until `use` returns true. A part may name a lighter page that has it too.
  function poll(seconds, use, part) {
    setTimeout(async () => {
      try {
        if (!document.hidden) {
          const source = part?.dataset.source ?? location.pathname + location.search;
          const signal = part ? AbortSignal.timeout(15000) : null;
          const reply = await fetch(source, { headers: { "X-Poll": "1" }, signal });
          part?.classList.toggle("away", reply.status >= 500);
          if (reply.status < 500 && use(parser.parseFromString(await reply.text(), "text/html"))) return;
        }
      } catch {
        // The server is away; the next try may reach it.
        part?.classList.add("away");
      }
      poll(seconds, use, part);
    }, 1000 * seconds);
  }

  // A part with data-live is replaced in place, unless that would take the keyboard's focus or a selection away.
  for (const part of document.querySelectorAll("[data-live]")) {
    poll(Number(part.dataset.live), (page) => {
      const fresh = page.getElementById(part.id);
      if (!fresh) {
        location.reload();
        return true;
      }
      const selection = getSelection();
      const inUse = part.contains(document.activeElement) || (!selection.isCollapsed && part.contains(selection.anchorNode));
      if (!inUse && fresh.innerHTML !== part.innerHTML) part.replaceChildren(...fresh.childNodes);
      return !fresh.dataset.live && !inUse;
    }, part);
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
