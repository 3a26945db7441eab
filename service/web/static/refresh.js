// Keeps a page current without reloading it, and never while someone is filling in a form.
"use strict";

const EVERY_MS = 5000;
let isEditing = false;
let tag = null;

document.addEventListener("input", () => { isEditing = true; });

async function refresh() {
  const main = document.querySelector("main");
  const notice = document.getElementById("stale");
  try {
    const response = await fetch(main.dataset.live ?? "/frame", {
      cache: "no-store",
      headers: tag ? { "If-None-Match": tag } : {},
      signal: AbortSignal.timeout(4 * EVERY_MS),
    });
    notice.hidden = response.ok || response.status === 304;
    if (!response.ok) return;
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    const fresh = page.querySelector("main");
    for (const id of ["alarm", "unreviewed"]) {
      const [old, now] = [document.getElementById(id), page.getElementById(id)];
      if (old.innerHTML !== now.innerHTML) old.replaceWith(now);
    }
    if (!main.dataset.live) return;
    if (fresh.dataset.stamp && fresh.dataset.stamp === main.dataset.stamp) {
      tag = response.headers.get("ETag");
    } else if (!isEditing && !main.querySelector("select:focus, input:focus")) {
      for (const open of main.querySelectorAll("details[id][open]")) {
        page.getElementById(open.id)?.setAttribute("open", "");
      }
      main.replaceWith(fresh);
      document.title = page.title;
    }
  } catch {
    notice.hidden = false;
  } finally {
    setTimeout(refresh, EVERY_MS);
  }
}

setTimeout(refresh, EVERY_MS);
