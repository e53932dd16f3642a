// The table holds one page of rows at a time, so it stays quick at any size.
(() => {
  const PAGE = 50, PRINTED = 5000;
  const byId = (id) => document.getElementById(id);
  const fold = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const rows = JSON.parse(byId("rows").textContent);
  for (const row of rows) row[1] ||= "(unplaced)";
  let keys, found = rows, first = 0, closed = [];

  function show(start, count) {
    const part = found.slice(start, start + count);
    byId("people").tBodies[0].replaceChildren(...part.map((row) => {
      const line = document.createElement("tr");
      for (const cell of row) line.insertCell().textContent = cell;
      return line;
    }));
    const [from, to, total] = [start + 1, start + part.length, found.length].map((n) => n.toLocaleString("en"));
    const query = byId("search").value.trim(), matching = query ? ` that match "${query}"` : "";
    byId("showing").textContent = found.length ? `Rows ${from} to ${to} of ${total}${matching}.` : `No rows${matching}.`;
    byId("previous").ariaDisabled = start === 0;
    byId("next").ariaDisabled = start + count >= found.length;
  }

  function turn(step) {
    if (first + step >= 0 && first + step < found.length) show((first += step), PAGE);
  }

  byId("search").addEventListener("input", (event) => {
    keys ??= rows.map((row) => [fold(row[0]), fold(row[1])]);
    const query = fold(event.target.value.trim()), exact = [], partial = [];
    keys.forEach((key, at) => {
      if (key.includes(query)) exact.push(rows[at]);
      else if (key.some((name) => name.includes(query))) partial.push(rows[at]);
    });
    found = exact.concat(partial);
    show((first = 0), PAGE);
  });
  byId("previous").addEventListener("click", () => turn(-PAGE));
  byId("next").addEventListener("click", () => turn(PAGE));
  addEventListener("beforeprint", () => {
    closed = [...document.querySelectorAll("details:not([open])")];
    for (const details of closed) details.open = true;
    show(0, PRINTED);
  });
  addEventListener("afterprint", () => {
    for (const details of closed) details.open = false;
    show(first, PAGE);
  });
  byId("controls").hidden = false;
  show(0, PAGE);
})();
