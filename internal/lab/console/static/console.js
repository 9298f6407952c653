// Every page works without this script. It adds live updates, the choice of
// theme, shortcuts, and line numbers that follow the editor.
"use strict";

const root = document.documentElement;
const all = (selector) => [...document.querySelectorAll(selector)];
if (localStorage.theme) root.dataset.theme = localStorage.theme;

function switchTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const theme = (root.dataset.theme || system) === "dark" ? "light" : "dark";
  root.dataset.theme = localStorage.theme = theme === system ? "" : theme;
}

// refresh fetches the page again and replaces the [data-live] parts that differ.
const shown = new Map();
async function refresh() {
  const address = location.href;
  const response = await fetch(address, { headers: { "Mcx-Live": "1" } }).catch(() => null);
  if (response?.redirected) return location.assign(response.url);
  document.getElementById("offline").hidden = Boolean(response?.ok);
  if (!response?.ok) return;
  const page = new DOMParser().parseFromString(await response.text(), "text/html");
  if (address === location.href) all("[data-live]").forEach((part) => replace(part, page.getElementById(part.id)));
}

function replace(part, fresh) {
  if (!fresh || shown.get(part.id) === fresh.innerHTML) return;
  shown.set(part.id, fresh.innerHTML);
  const focused = part.contains(document.activeElement) && document.activeElement.id;
  const atEnd = part.scrollTop + part.clientHeight >= part.scrollHeight - 8;
  const scrollTop = part.id === "message" ? 0 : part.scrollTop;
  part.replaceChildren(...fresh.childNodes);
  const follows = "follow" in part.dataset && atEnd && !part.querySelector("[aria-current]");
  part.scrollTop = follows ? part.scrollHeight : scrollTop;
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

function stayLive() {
  const parts = all("[data-live]");
  if (parts.length === 0) return;
  parts.forEach((part) => shown.set(part.id, part.innerHTML));
  const wait = () => setTimeout(poll, parts[0].dataset.live * 1000);
  const poll = () => (document.hidden ? wait() : refresh().finally(wait));
  wait();
  all("[data-follow]").forEach((part) => (part.scrollTop = part.scrollHeight));
  document.querySelector("[data-follow] [aria-current]")?.scrollIntoView({ block: "nearest" });
}

function setUpEditor() {
  const text = document.querySelector("#editor textarea");
  if (!text) return;
  const refused = document.getElementById("refused");
  if (refused) {
    const start = text.value.split("\n", refused.dataset.line - 1).reduce((sum, line) => sum + line.length + 1, 0);
    text.setSelectionRange(start, start);
    text.focus({ preventScroll: true });
    refused.scrollIntoView({ block: "center" });
  }
  text.addEventListener("input", () => {
    text.rows = text.value.split("\n").length;
    document.getElementById("gutter").textContent = Array.from({ length: text.rows }, (_, i) => i + 1).join("\n");
    window.onbeforeunload = (event) => event.preventDefault();
  });
  text.form.addEventListener("submit", () => (window.onbeforeunload = null));
}

function moveRow(by) {
  const rows = all("[data-row]");
  const row = rows[Math.max(0, rows.indexOf(document.activeElement) + by)];
  row?.focus();
  if (row?.matches("[data-swap]") && document.getElementById("close")) row.click();
}

let going = false; // g was the last key
addEventListener("keydown", (event) => {
  const editor = document.getElementById("editor");
  if (editor && event.key === "s" && (event.ctrlKey || event.metaKey)) {
    event.preventDefault();
    return editor.requestSubmit();
  }
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, textarea, select")) return;
  const place = going && all("[data-key]").find((link) => link.dataset.key === event.key);
  going = !going && event.key === "g";
  if (place) place.click();
  else if (event.key === "j" || event.key === "k") moveRow(event.key === "j" ? 1 : -1);
  else if (event.key === "Escape") document.getElementById("close")?.click();
  else if (event.key === "/" && document.querySelector("[type=search]")) {
    event.preventDefault();
    document.querySelector("[type=search]").select();
  }
});

addEventListener("click", async (event) => {
  const target = event.target.closest("#theme, [data-swap], [data-copy]");
  if (!target || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  if (target.id === "theme") return switchTheme();
  if (target.href) {
    history.replaceState(null, "", target.href);
    return refresh();
  }
  await navigator.clipboard.writeText(target.dataset.copy);
  target.textContent = "Copied";
  setTimeout(() => (target.textContent = "Copy"), 1500);
});

addEventListener("DOMContentLoaded", () => {
  stayLive();
  setUpEditor();
});
