// Keeps a page up to date, and asks before a kill. Everything else works without it.
"use strict";

const PERIOD_MS = 1000;
const main = () => document.querySelector("main");
const isAtEnd = () => innerHeight + scrollY >= document.documentElement.scrollHeight - 8;
const scrollToEnd = () => scrollTo(0, document.documentElement.scrollHeight);

// Changes only what differs, so that focus, scroll positions and the button under the pointer stay.
function patch(present, fresh) {
  if (present.isEqualNode(fresh)) return;
  if (present.nodeName !== fresh.nodeName || present.nodeType !== Node.ELEMENT_NODE || present.id !== fresh.id) {
    return present.replaceWith(fresh);
  }
  for (const name of present.getAttributeNames()) if (!fresh.hasAttribute(name)) present.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (present.getAttribute(name) !== value) present.setAttribute(name, value);
  const [old, wanted] = [[...present.childNodes], [...fresh.childNodes]];
  old.forEach((child, n) => (n < wanted.length ? patch(child, wanted[n]) : child.remove()));
  present.append(...wanted.slice(old.length));
}

async function refresh() {
  const started = performance.now();
  if (!document.hidden && getSelection().isCollapsed) {
    const text = await fetch(location.href, { headers: { Accept: "text/html" } }).then(
      (response) => (response.ok && !response.redirected ? response.text() : ""),
    ).catch(() => "");
    const fresh = new DOMParser().parseFromString(text, "text/html").querySelector("main");
    document.getElementById("stale").hidden = Boolean(fresh);
    const follows = document.querySelector(".log") && isAtEnd();
    if (fresh) patch(main(), fresh);
    if (follows) scrollToEnd();
  }
  // A page that is costly to make is asked for less often.
  if ("live" in main().dataset) setTimeout(refresh, Math.max(PERIOD_MS, 10 * (performance.now() - started)));
}

document.addEventListener("submit", (event) => {
  const question = event.target.dataset.confirm;
  if (question && !confirm(question)) event.preventDefault();
});

if ("live" in main().dataset) {
  if (document.querySelector(".log")) scrollToEnd();
  setTimeout(refresh, PERIOD_MS);
}
