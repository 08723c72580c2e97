// Updates in place, so that focus, selection and scrolling survive each refresh. Text only ever
// enters the page through setText(); the Content-Security-Policy forbids HTML from strings.

export const find = (selector, root = document) => root.querySelector(selector);

export const isShown = (element) => element.getClientRects().length > 0;

export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setAttribute(element, name, value) {
  if (element.getAttribute(name) !== value) element.setAttribute(name, value);
}

// fill(row, {".title": "Door"})
export function fill(root, texts) {
  for (const [selector, text] of Object.entries(texts)) setText(find(selector, root), text ?? "");
}

// Gives `parent` one copy of a template for each item, keeping the copies whose key remains.
export function showRows(parent, template, items, keyOf, update) {
  const keys = items.map((item, index) => String(keyOf(item, index)));
  const wanted = new Set(keys);
  const kept = new Map();
  for (const row of [...parent.children]) {
    if (wanted.has(row.dataset.key)) kept.set(row.dataset.key, row);
    else row.remove();
  }
  const blank = find(`template#${template}`).content.firstElementChild;
  items.forEach((item, index) => {
    const row = kept.get(keys[index]) ?? blank.cloneNode(true);
    setAttribute(row, "data-key", keys[index]);
    update(row, item);
    if (parent.children[index] !== row) parent.insertBefore(row, parent.children[index] ?? null);
  });
}

// A panel's rows, or the reason that there are none.
export function showList(panel, emptyText, template, items, keyOf, update) {
  showRows(find(".rows", panel), template, items, keyOf, update);
  setText(find(".empty", panel), emptyText);
  find(".empty", panel).hidden = items.length > 0;
}

export const isPressed = (panel) => find(".toggle", panel).getAttribute("aria-pressed") === "true";

export function setPressed(panel, pressed) {
  find(".toggle", panel).setAttribute("aria-pressed", String(pressed));
}

// A panel's filter, toggle and page, as the arguments of a list in the API.
export class ListControls {
  constructor(panel, limit, toggled, changed) {
    Object.assign(this, { panel, limit, toggled, changed, offset: 0 });
    this.input = find("input", panel);
    this.pager = find(".pager", panel);
    this.pager.append(find("template#pager").content.cloneNode(true));
    [this.range, this.previous, this.next] = this.pager.children;
    this.input.addEventListener("input", () => this.turnTo(0));
    this.previous.addEventListener("click", () => this.turnTo(this.offset - limit));
    this.next.addEventListener("click", () => this.turnTo(this.offset + limit));
    find(".toggle", panel).addEventListener("click", () => {
      setPressed(panel, !isPressed(panel));
      this.turnTo(0);
    });
  }

  turnTo(offset) {
    this.offset = Math.max(0, offset);
    find(".scroll", this.panel).scrollTop = 0;
    if (this.panel.getBoundingClientRect().top < 0) this.panel.scrollIntoView();
    this.changed();
  }

  get filtering() {
    return this.input.value.trim() !== "" || isPressed(this.panel);
  }

  get query() {
    const q = this.input.value.replace(/\s+/g, " ").trim();
    const toggled = isPressed(this.panel) ? this.toggled : {};
    return { q, offset: this.offset, limit: this.limit, ...toggled };
  }

  showTotal(total) {
    if (this.offset > 0 && this.offset >= total) {
      this.turnTo(Math.floor((total - 1) / this.limit) * this.limit);
    }
    const end = Math.min(this.offset + this.limit, total);
    const [first, last, all] = [this.offset + 1, end, total].map((n) => n.toLocaleString("en-US"));
    setText(this.range, `${first}–${last} of ${all}`);
    this.previous.disabled = this.offset === 0;
    this.next.disabled = end === total;
    this.pager.hidden = total <= this.limit;
  }
}
