// Conveniences of the desk: zoom by dragging, and other views without leaving the place. Its form
// does all of this without them.
"use strict";

const LEAST_DRAG_PX = 8;
const form = document.getElementById("desk");
let latest = 0;

function showHints() {
  for (const hint of form.querySelectorAll(".hint")) hint.hidden = false;
}

async function show(go) {
  const body = new URLSearchParams(new FormData(form));
  const number = ++latest;
  body.set("go", go);
  form.classList.add("busy");
  try {
    const response = await fetch(form.action, { method: "POST", body });
    if (!response.ok || number !== latest) return;
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    for (const id of ["records", "elsewhere"]) {
      const fresh = page.getElementById(id);
      if (fresh) document.getElementById(id)?.replaceWith(fresh);
    }
    if (go.includes("page=")) document.getElementById("records").scrollIntoView();
    showHints();
  } catch {
    document.getElementById("stale").hidden = false;
  } finally {
    if (number === latest) form.classList.remove("busy");
  }
}

form.addEventListener("submit", (event) => {
  if (event.submitter?.name === "go") {
    event.preventDefault();
    show(event.submitter.value);
  } else {
    form.classList.add("busy");
  }
});

// A trace with several windows has a switch in several rows.
form.addEventListener("change", ({ target }) => {
  if (target.type !== "checkbox") return;
  for (const box of form.querySelectorAll(`[type=checkbox][name="${CSS.escape(target.name)}"]`)) {
    if (box.value === target.value) box.checked = target.checked;
  }
});

form.addEventListener("pointerdown", (down) => {
  const strip = down.target.closest(".strip svg")?.parentElement;
  if (!strip || down.pointerType === "touch" || down.button) return;
  down.preventDefault();
  const box = strip.getBoundingClientRect();
  const mark = strip.appendChild(document.createElement("i"));
  const shares = (event) =>
    [down.clientX, event.clientX]
      .map((x) => Math.min(Math.max((x - box.left) / box.width, 0), 1))
      .sort((a, b) => a - b);
  strip.setPointerCapture(down.pointerId);
  strip.onpointermove = (event) => {
    const [from, to] = shares(event);
    mark.style.cssText = `left: ${100 * from}%; width: ${100 * (to - from)}%`;
  };
  strip.onpointerup = strip.onpointercancel = (event) => {
    strip.onpointermove = strip.onpointerup = strip.onpointercancel = null;
    mark.remove();
    if (event.type !== "pointerup" || Math.abs(event.clientX - down.clientX) < LEAST_DRAG_PX) return;
    const { start, end } = document.getElementById("records").dataset;
    const [from, to] = shares(event).map((share) => Number(start) + share * (end - start));
    show(`start_s=${from.toFixed(2)}&end_s=${Math.max(to, from + 0.2).toFixed(2)}`);
  };
});

window.addEventListener("pageshow", () => form.classList.remove("busy"));
if (matchMedia("(max-width: 44rem)").matches) form.querySelector("[data-foldable]")?.removeAttribute("open");
showHints();
