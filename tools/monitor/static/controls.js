// The controls. A field shows the value in force, except while it holds an edit that has not been sent.

import { element, pathNames, setOptions } from "./page.js";

const token = new URLSearchParams(location.hash.slice(1)).get("token");
const scaleOf = (form) => Number(form.dataset.scale ?? 1);
let inForce = {};

function showValue(form) {
  const { path, value: input } = form.elements, values = inForce[form.dataset.control];
  if (path) setOptions(path, pathNames(values.length));
  const value = path ? values[path.selectedIndex] : values;
  const text = value === null ? "" : String(Number((value / scaleOf(form)).toFixed(6)));
  // A moving path's angle must not change under the cursor.
  const held = input.classList.contains("edited") || (path && input === document.activeElement && form.dataset.shown !== undefined);
  if (!held && text !== form.dataset.shown) input.value = form.dataset.shown = text;
}

export function showControls(values) {
  inForce = values;
  element("controls").hidden = !Object.keys(values).length;
  for (const form of document.forms) {
    form.hidden = !(form.dataset.control in values);
    if (!form.hidden) showValue(form);
  }
}

function dropEdit(form) {
  form.elements.value.classList.remove("edited");
  delete form.dataset.shown;
  showValue(form);
}

// Gives the reason if the change is refused.
async function send({ dataset, elements: { path, value: input } }, scale) {
  if (input.validity.badInput || (input.value === "" && !("optional" in dataset))) return "Give a number.";
  let value = input.value === "" ? null : Number(input.value) * scale;
  if (path) value = [...path.options].map((option) => (option.selected ? value : null));
  const headers = { "Content-Type": "application/json", ...(token ? { Authorization: `Bearer ${token}` } : {}) };
  try {
    const reply = await fetch("api/control", { method: "POST", headers, body: JSON.stringify({ [dataset.control]: value }) });
    if (!reply.ok) return (await reply.json()).error;
    inForce = await reply.json();
    return "";
  } catch {
    return "The graph does not answer.";
  }
}

for (const form of document.forms) {
  const { path, value: input } = form.elements;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    element("message").textContent = await send(form, scaleOf(form));
    if (path) input.blur();
    dropEdit(form);
  });
  input.addEventListener("input", () => input.classList.add("edited"));
  input.addEventListener("keydown", (event) => event.key === "Escape" && dropEdit(form));
  path?.addEventListener("change", () => dropEdit(form));
}
