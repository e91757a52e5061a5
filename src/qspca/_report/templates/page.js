// Sorts and searches the overview; the cards below follow it. The page reads the same without this script.
(() => {
  const table = document.getElementById("overview");
  const search = document.getElementById("search");
  const cards = document.getElementById("cards");
  const headers = [...table.tHead.rows[0].cells];
  const entries = [...table.tBodies[0].rows].map((row) => {
    const card = document.getElementById(row.dataset.card);
    const variableRows = [...card.querySelectorAll(".variables tbody tr")];
    const names = [...variableRows.map((each) => each.cells[0].textContent), ...JSON.parse(row.dataset.terms)];
    return { row, card, variableRows, names };
  });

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
    headers.forEach((each) => each.removeAttribute("aria-sort"));
    header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
    table.tBodies[0].append(...sorted.map(({ row }) => row));
    cards.append(...sorted.map(({ card }) => card));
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
    document.getElementById("count").textContent = terms.length ? `${shown} of ${entries.length} shown` : `${shown} in all`;
  }

  headers.forEach((header) => header.addEventListener("click", () => sortBy(header)));
  search.addEventListener("input", filter);
  // A link to a card that the search has hidden ends the search.
  document.addEventListener("click", (event) => {
    const target = event.target.closest("a")?.hash;
    if (target && document.getElementById(target.slice(1))?.hidden) {
      search.value = "";
      filter();
    }
  });
  document.getElementById("tools").hidden = false;
  filter();
})();
