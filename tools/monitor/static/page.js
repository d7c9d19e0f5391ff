// What the parts of the page share. Every name from outside is set as text, never as markup.

export const element = (id) => document.getElementById(id);

// Shows the parts of the page that only some streams have, such as `panel` or `delays`.
export const reveal = (feature) => document.querySelector("main").classList.add(feature);

export function fillTable(id, rows) {
  const body = element(id).tBodies[0];
  body.replaceChildren();
  for (const { cells, className } of rows) {
    const line = Object.assign(body.insertRow(), { className: className ?? "" });
    for (const cell of cells) line.insertCell().textContent = cell;
  }
}

export function setOptions(select, labels) {
  if (select.length !== labels.length) select.replaceChildren(...labels.map((label) => new Option(label)));
}

export const pathNames = (count) => Array.from({ length: count }, (_, path) => `path ${path + 1}`);
