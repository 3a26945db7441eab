// What every page of the daemon does. It stays current by changing only what differs, so that
// typing, focus and scrolling go on undisturbed.
"use strict";

const EVERY_MS = 5000;
let tag = null;

function isSameKind(old, fresh) {
  return old.nodeName === fresh.nodeName && old.id === fresh.id;
}

function patchAttributes(old, fresh) {
  for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
    const value = fresh.getAttribute(name);
    if (name === "open" || value === old.getAttribute(name)) continue;
    if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
}

// An element with an id is found again wherever it has moved to. Others go by their position.
function patch(old, fresh) {
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType !== Node.ELEMENT_NODE) {
    old.nodeValue = fresh.nodeValue;
    return;
  }
  patchAttributes(old, fresh);
  const byId = new Map([...old.children].map((child) => [child.id, child]));
  const freshIds = new Set([...fresh.children].map((child) => child.id));
  for (const [id, child] of byId) if (id && !freshIds.has(id)) child.remove();
  let next = old.firstChild;
  for (const wanted of [...fresh.childNodes]) {
    const match = wanted.id ? byId.get(wanted.id) : next;
    if (match?.parentNode !== old || !isSameKind(match, wanted)) {
      old.insertBefore(wanted, next);
      continue;
    }
    while (next !== match) next = removed(next);
    next = match.nextSibling;
    patch(match, wanted);
  }
  while (next) next = removed(next);
}

function removed(node) {
  const following = node.nextSibling;
  node.remove();
  return following;
}

function liveAddress(main) {
  const address = new URL(main.dataset.live ?? "/frame", location);
  const review = main.dataset.live && document.getElementById("review")?.elements;
  // A comment is about the version in view, so no other may take its place meanwhile.
  if (review?.comment.value && review.version.value) {
    address.searchParams.set("version", review.version.value);
  }
  return address;
}

async function refresh() {
  const main = document.querySelector("main");
  const notice = document.getElementById("stale");
  try {
    const response = await fetch(liveAddress(main), {
      cache: "no-store",
      headers: tag ? { "If-None-Match": tag } : {},
      signal: AbortSignal.timeout(4 * EVERY_MS),
    });
    notice.hidden = response.ok || response.status === 304;
    if (!response.ok) return;
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const id of ["alarm", "warning", "unreviewed"]) {
      patch(document.getElementById(id), page.getElementById(id));
    }
    if (!main.dataset.live) return;
    const fresh = page.querySelector("main");
    fresh.dataset.live = main.dataset.live;
    patch(main, fresh);
    document.title = page.title;
    tag = response.headers.get("ETag");
  } catch {
    notice.hidden = false;
  } finally {
    setTimeout(refresh, EVERY_MS);
  }
}

// The second click of a double click must not send a form again.
let sent = null;
window.addEventListener("submit", (event) => {
  if (event.defaultPrevented || event.target.getAttribute("method") !== "post") return;
  if (sent?.form === event.target && event.timeStamp - sent.at < EVERY_MS) event.preventDefault();
  else sent = { form: event.target, at: event.timeStamp };
});
window.addEventListener("pageshow", () => (sent = null));

// Whatever else sticks to the top of the window goes below the red bar.
new ResizeObserver(([{ contentRect }]) => {
  document.documentElement.style.setProperty("--bars", `${contentRect.height}px`);
}).observe(document.getElementById("bars"));

if (matchMedia("(max-width: 60rem)").matches) {
  for (const details of document.querySelectorAll("[data-foldable]")) details.open = false;
}
setTimeout(refresh, EVERY_MS);
