// Sphinx's search drops single letters, so it cannot tell Erlang A from the Erlang law, and it ranks a page
// that mentions a formula like one that shows it. So the sections in FORMULAS, which book.py writes, go first.
document.addEventListener("DOMContentLoaded", () => {
  const results = document.getElementById("search-results");
  if (!results) return;
  const words = (text) => ` ${text.toLowerCase().replace(/[^a-z0-9]+/g, " ").trim()} `;
  const query = words(new URLSearchParams(location.search).get("q") ?? "");
  const list = Object.assign(document.createElement("ul"), { className: "search" });
  for (const { names, href, title } of FORMULAS) {
    if (!names.some((name) => query.includes(words(name)))) continue;
    const item = list.appendChild(document.createElement("li"));
    item.append(Object.assign(document.createElement("a"), { href, textContent: title }));
  }
  if (!list.children.length) return;
  const heading = Object.assign(document.createElement("h2"), { textContent: "Where the formula is shown" });
  results.prepend(heading, list);
});
