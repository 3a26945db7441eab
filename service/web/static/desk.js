// Conveniences of the desk: zoom by dragging, and other views without leaving the place. Its form
// does all of this without them.
"use strict";

const LEAST_DRAG_PX = 8;
const OPPOSITE = { exclude: "include", include: "exclude" };
const form = document.getElementById("desk");
const review = document.getElementById("review");
const editsNotice = document.getElementById("unsolved-edits");
const wasEdited = Boolean(editsNotice && !editsNotice.hidden);
const offered = choices();
let latest = 0;
let warnedOf = null;

function fields() {
  return new URLSearchParams(new FormData(form));
}

// What Solve would be asked for, whichever page of the records and whichever field holds it.
function choices() {
  const pairs = [...fields()].filter(([name]) => name !== "comment" && !name.startsWith("given_"));
  const ofTheView = [...form.querySelectorAll("#records > input")].map((input) => input.name);
  const words = pairs.flatMap(([name, value], index) => {
    if (ofTheView.includes(name) || name === "form_key") return [];
    const key = pairs[index - 1]?.[0] === name && !OPPOSITE[name] ? `${name} to` : name;
    return value.split(/[\s,]+/).filter(Boolean).map((word) => `${key}=${word}`);
  });
  return [...new Set(words)].sort().join(" ");
}

function label(element) {
  return element.getAttribute("aria-label") ?? element.textContent;
}

function replaceParts(page, ids) {
  const focused = document.activeElement;
  for (const id of ids) {
    const fresh = page.getElementById(id);
    if (fresh) document.getElementById(id)?.replaceWith(fresh);
  }
  if (focused.isConnected) return;
  const successors = [...form.querySelectorAll("#records :is(button, input), #elsewhere input")];
  const isSuccessor = (each) => each.name === focused.name && label(each) === label(focused);
  (successors.find(isSuccessor) ?? successors.find((each) => each.name === "go")).focus({ preventScroll: true });
}

async function show(go, body = fields(), ids = ["records", "elsewhere"]) {
  const number = ++latest;
  const asked = choices();
  body.set("go", go);
  form.classList.add("busy");
  try {
    const response = await fetch(form.action, { method: "POST", body, headers: { Accept: "text/html" } });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    if (number !== latest) return;
    // The answer lacks whatever was ticked while it was on its way.
    if (choices() !== asked) return await show(go);
    if (!response.ok) return report(page.querySelector("main p")?.textContent ?? response.statusText);
    replaceParts(page, ids);
    remember();
    if (go.includes("page=")) document.getElementById("records").scrollIntoView();
  } catch {
    report("the daemon does not answer");
  } finally {
    if (number === latest) form.classList.remove("busy");
  }
}

function report(cause) {
  const notice = document.getElementById("view-failed");
  notice.textContent = `The view could not be changed: ${cause}`;
  notice.hidden = false;
}

form.addEventListener("submit", (event) => {
  if (event.submitter?.name === "go") {
    event.preventDefault();
    show(event.submitter.value);
  } else {
    form.classList.add("busy");
  }
});

review?.addEventListener("submit", (event) => {
  if (!editsNotice || !["confirm", "prefer"].includes(event.submitter.value)) return;
  const now = choices();
  // The second click of a double click has not read the warning.
  const hasRead = warnedOf?.choices === now && event.timeStamp - warnedOf.at > 600;
  if ((now === offered && !wasEdited) || hasRead) return;
  event.preventDefault();
  editsNotice.hidden = false;
  warnedOf = { choices: now, at: event.timeStamp };
});

// The later choice wins: a station's switch clears the opposite ones of its traces.
form.addEventListener("change", ({ target }) => {
  if (target.type !== "checkbox" || !OPPOSITE[target.name]) return;
  for (const box of form.querySelectorAll("#records [type=checkbox]")) {
    const isWithin = `${box.value}.`.startsWith(`${target.value}.`);
    // A trace with several windows has a switch in several rows.
    if (box.name === target.name && box.value === target.value) box.checked = target.checked;
    else if (target.checked && box.name === OPPOSITE[target.name] && isWithin) box.checked = false;
  }
  for (const earlier of form.querySelectorAll(`[name=given_${target.name}]`)) {
    if (earlier.value === target.value) earlier.remove();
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

// Going back, a browser would restore the ticks by position, onto records in another order. So
// the form forbids that, and is fetched again as it was left.
function remember() {
  history.replaceState({ desk: String(fields()) }, "");
}
for (const kind of ["change", "submit"]) document.addEventListener(kind, remember);
window.addEventListener("pageshow", ({ persisted }) => {
  form.classList.remove("busy");
  if (persisted || !history.state?.desk) return;
  show("", new URLSearchParams(history.state.desk), ["controls", "records"]);
});
