// Every page works without this. It follows the plant, answers while one types, and lets bars be dragged.
"use strict";

const POLL_MILLISECONDS = 2000;
const TYPING_MILLISECONDS = 250;
const QUARTER_HOUR = 15 * 60 * 1000;
const AS_JSON = { accept: "application/json" };
const all = (selector, root = document) => [...root.querySelectorAll(selector)];

function showLocalTimes(root) {
  const style = { weekday: "short", day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
  for (const time of all("time", root)) time.textContent = new Date(time.dateTime).toLocaleString("en-GB", style);
}

function showFaults(form, faults) {
  form.querySelector(".faults")?.remove();
  if (!faults.length) return;
  const list = Object.assign(document.createElement("ul"), { className: "faults", role: "alert" });
  list.append(...faults.map((textContent) => Object.assign(document.createElement("li"), { textContent })));
  form.append(list);
}

// Only the parts marked data-live are replaced, and no field that one types in lies within them.
let latestRefresh = 0;
async function refresh(selector = "[data-live]") {
  const turn = ++latestRefresh;
  const response = await fetch(location.href);
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (turn !== latestRefresh) return;
  if (!response.ok) return warn(page.querySelector(".faults")?.textContent ?? response.statusText);
  showLocalTimes(page);
  for (const old of all(selector)) {
    const fresh = page.getElementById(old.id);
    const focused = old.contains(document.activeElement) && document.activeElement;
    const opened = all("details", old).map((each) => each.open);
    old.className = fresh?.className ?? "";
    old.replaceChildren(...(fresh?.childNodes ?? []));
    all("details", old).forEach((each, idx) => (each.open = opened[idx]));
    if (focused) all("a, button", old).find((each) => identity(each) === identity(focused))?.focus({ preventScroll: true });
  }
  document.body.dataset.stamp = page.body.dataset.stamp;
  if (!typing) document.body.classList.remove("stale");
}

const identity = (control) => control.getAttribute("href") ?? control.form?.elements.base?.value;

function warn(text) {
  Object.assign(document.getElementById("offline"), { hidden: !text, textContent: text });
}

async function follow() {
  try {
    if (!document.hidden && !drag && !document.querySelector("[aria-busy]")) {
      const response = await fetch(document.body.dataset.stampUrl, { headers: AS_JSON });
      const { stamp, faults } = await response.json();
      warn(faults ? `${faults[0]} This page may be out of date.${response.status === 401 ? " Reload it to sign in." : ""}` : "");
      if (stamp && stamp !== document.body.dataset.stamp) await refresh();
    }
  } catch {
    warn("The console does not answer. This page may be out of date.");
  }
  setTimeout(follow, POLL_MILLISECONDS);
}

async function send(form, body) {
  const response = await fetch(form.getAttribute("action"), { method: "POST", body, headers: AS_JSON });
  const answer = await response.json();
  // Until there is an answer the key stays, so that sending again counts once.
  if (form.elements.key && response.status < 500) form.elements.key.value = crypto.getRandomValues(new Uint32Array(2)).join("");
  showFaults(form, answer.faults ?? []);
  if (answer.location === location.pathname + location.search) await refresh("[data-live], #notice");
  else if (answer.location) location.assign(answer.location);
}

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (form.ariaBusy || (form.id === "decision" && document.body.matches(".stale"))) return event.preventDefault();
  form.ariaBusy = "true";
  if (form.method !== "post" || form.enctype === "multipart/form-data") return;
  event.preventDefault();
  await send(form, new URLSearchParams(new FormData(form, event.submitter))).catch(() =>
    showFaults(form, ["The console does not answer. Try again; nothing is applied twice."]),
  );
  form.ariaBusy = null;
});
addEventListener("pageshow", () => all("[aria-busy]").forEach((form) => (form.ariaBusy = null)));

let typing;
document.addEventListener("input", ({ target }) => {
  const form = target.closest("form[data-instant]");
  if (!form) return;
  const lastLine = all(".line", form).at(-1);
  if (lastLine && all("input", lastLine).every((input) => input.value)) {
    lastLine.after(lastLine.cloneNode(true));
    all("input", lastLine.nextElementSibling).forEach((input) => (input.value = ""));
  }
  document.body.classList.add("stale");
  clearTimeout(typing);
  typing = setTimeout(() => {
    typing = null;
    history.replaceState(null, "", `?${new URLSearchParams(new FormData(form))}`);
    refresh();
  }, TYPING_MILLISECONDS);
});

// A dragged bar leads to the trial of its move. Times are the plant's wall clock, so they are counted as UTC.
let drag, wasDragged;
document.addEventListener("pointerdown", (event) => {
  const bar = event.button === 0 && event.target.closest(".gantt a[data-start]");
  drag = bar && { bar, x: event.clientX };
  wasDragged = false;
});
document.addEventListener("pointermove", (event) => {
  if (!drag) return;
  wasDragged ||= Math.abs(event.clientX - drag.x) > 5;
  if (wasDragged) drag.bar.setAttribute("transform", `translate(${event.clientX - drag.x})`);
});
document.addEventListener("pointerup", (event) => {
  if (drag && wasDragged) {
    const { bar, x } = drag;
    const { days, trial } = bar.closest("[data-trial]").dataset;
    const shift = ((event.clientX - x) / bar.ownerSVGElement.clientWidth) * days * 96 * QUARTER_HOUR;
    const start = new Date(Math.round((Date.parse(`${bar.dataset.start}Z`) + shift) / QUARTER_HOUR) * QUARTER_HOUR);
    const named = new URL(bar.getAttribute("href"), location.href).searchParams;
    const pin = { work_order: named.get("job"), step: named.get("step"), start: start.toISOString().slice(0, 19) };
    location.assign(`${trial}?${new URLSearchParams({ event: JSON.stringify({ pin_operation: pin }) })}`);
  }
  drag = null;
});
document.addEventListener("pointercancel", () => {
  if (drag) drag.bar.removeAttribute("transform");
  drag = null;
});
document.addEventListener("dragstart", (event) => drag && event.preventDefault());
document.addEventListener("click", (event) => {
  if (wasDragged && event.target.closest(".gantt")) event.preventDefault();
  if (event.target.matches("[data-print]")) print();
});

showLocalTimes(document);
if (document.body.dataset.stampUrl) setTimeout(follow, POLL_MILLISECONDS);
