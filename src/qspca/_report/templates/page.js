// Sorts and searches the overview; the map, the tree and the cards follow it. The page reads the same without this script.
(() => {
  const table = document.getElementById("overview");
  const search = document.getElementById("search");
  const cards = document.getElementById("cards");
  const restore = document.getElementById("restore");
  const branches = [...document.querySelectorAll("#tree details")];
  const openAtFirst = new Set(branches.filter((each) => each.open));
  const headers = [...table.tHead.rows[0].cells];
  const entries = [...table.tBodies[0].rows].map((row) => {
    const card = document.getElementById(row.dataset.card);
    const variableRows = [...card.querySelectorAll(".variables tbody tr")];
    const names = [...variableRows.map((each) => each.cells[0].textContent), ...JSON.parse(row.dataset.terms)];
    return { row, card, variableRows, names };
  });

  const firstSorted = headers.find((each) => each.hasAttribute("aria-sort"));

  function arrange(sorted, header, direction) {
    headers.forEach((each) => each.removeAttribute("aria-sort"));
    header?.setAttribute("aria-sort", direction);
    table.tBodies[0].append(...sorted.map(({ row }) => row));
    cards.append(...sorted.map(({ card }) => card));
    restore.hidden = sorted.every((each, place) => each === entries[place]);
  }

  function sortBy(header) {
    const column = header.cellIndex;
    const isText = header.classList.contains("text") && !header.dataset.numeric;
    const current = header.getAttribute("aria-sort");
    // A first click puts the largest number, or the first name, on top.
    const ascending = current ? current === "descending" : isText || column === 0;
    const key = ({ row }) => row.cells[column].dataset.value ?? row.cells[column].textContent.trim();
    const compare = isText ? (a, b) => a.localeCompare(b) : (a, b) => a - b;
    const sorted = [...entries].sort((first, second) => {
      const [a, b] = [key(first), key(second)];
      if (a === "" || b === "") return (a === "") - (b === ""); // empty cells go last either way
      return ascending ? compare(a, b) : compare(b, a);
    });
    arrange(sorted, header, ascending ? "ascending" : "descending");
  }

  // A branch stays if it holds a match, and opens to show it. Parts come after their group, so the last goes first.
  function filterTree(matches, isSearching) {
    for (const branch of [...branches].reverse()) {
      const members = [...branch.querySelectorAll(":scope > .members span")];
      members.forEach((each) => each.classList.toggle("match", matches(each.textContent)));
      const holdsMatch = branch.querySelector(":scope > .members .match, :scope > details:not([hidden])") !== null;
      const isFound = branch.dataset.card && !document.getElementById(branch.dataset.card).hidden;
      branch.hidden = isSearching && !holdsMatch && !isFound;
      branch.open = isSearching ? holdsMatch : openAtFirst.has(branch);
    }
  }

  function copy(button) {
    getSelection().selectAllChildren(document.getElementById(button.dataset.copy));
    // Unlike the clipboard interface, this works on a page opened from a file, and keeps a table's cells.
    button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
    setTimeout(() => (button.textContent = "Copy"), 2000);
  }

  // Terms are separated by commas, since names may hold spaces. Any one of them is enough.
  function filter() {
    const terms = search.value.toLowerCase().split(",").map((term) => term.trim()).filter(Boolean);
    const matches = (name) => terms.some((term) => name.toLowerCase().includes(term));
    let shown = 0;
    for (const { row, card, variableRows, names } of entries) {
      const found = [...new Set(names.filter(matches))];
      row.hidden = card.hidden = terms.length > 0 && found.length === 0;
      shown += !row.hidden;
      const mark = row.querySelector("mark");
      mark.hidden = found.length === 0;
      mark.textContent = found.slice(0, 5).join(", ") + (found.length > 5 ? ` and ${found.length - 5} more` : "");
      variableRows.forEach((each) => each.classList.toggle("match", matches(each.cells[0].textContent)));
    }
    filterTree(matches, terms.length > 0);
    const found = new Set(entries.filter(({ card }) => !card.hidden).map(({ card }) => card.id));
    document.dispatchEvent(new CustomEvent("searched", { detail: { matches, cards: found, isEmpty: !terms.length } }));
    document.getElementById("count").textContent = terms.length ? `${shown} of ${entries.length} shown` : "";
  }

  headers.forEach((header) => header.addEventListener("click", () => sortBy(header)));
  search.addEventListener("input", filter);
  restore.addEventListener("click", () => arrange(entries, firstSorted, "ascending"));
  for (const button of document.querySelectorAll("[data-open]")) {
    button.addEventListener("click", () => branches.forEach((each) => (each.open = Boolean(button.dataset.open))));
  }
  for (const button of document.querySelectorAll("[data-copy]")) button.addEventListener("click", () => copy(button));
  // A link to what the search has hidden ends the search, and one into the tree opens the way there.
  document.addEventListener("click", (event) => {
    const hash = event.target.closest("a")?.getAttribute("href");
    const target = hash && document.getElementById(hash.slice(1));
    if (!target || event.defaultPrevented) return;
    if (target.hidden) {
      search.value = "";
      filter();
    }
    branches.filter((each) => each.contains(target)).forEach((each) => (each.open = true));
  });
  document.querySelectorAll("#tools, #tree-tools, [data-copy]").forEach((each) => (each.hidden = false));
  filter();
})();
