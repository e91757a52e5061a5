// Zooms, labels and searches the map. Without this script it is a picture whose dots have titles and links.
(() => {
  const map = document.getElementById("map");
  if (!map) return;
  const svg = map.querySelector("svg");
  const [labels, tip, ties, tools] = ["map-labels", "map-tip", "ties", "map-tools"].map((id) => document.getElementById(id));
  const whole = { width: svg.viewBox.baseVal.width, height: svg.viewBox.baseVal.height };
  const spacing = Number(map.dataset.spacing);
  // In pixels between two dots: from where names fit among them, what a search zooms to, and the closest view.
  const [ROOM_FOR_NAMES, FOUND_SPACING, WIDEST_SPACING] = [27, 48, 140];
  // Beyond this spacing the dots stop growing, so that zooming makes room for their names.
  const FULL_SIZE_SPACING = 30;
  const MOST_NAMES = 300, LONGEST_NAME = 24, REACH = 14, MARGIN = 22;

  const nodes = [...svg.querySelectorAll("circle")].map((dot) => {
    const name = dot.firstChild.textContent;
    dot.replaceChildren(); // the browser would show the title over our own tip
    const [x, y, radius] = ["cx", "cy", "r"].map((key) => Number(dot.getAttribute(key)));
    return { dot, name, x, y, radius, factor: dot.parentNode.dataset.factor, neighbours: [], isFound: false };
  });
  const nodeAt = new Map(nodes.map((node) => [`${node.x} ${node.y}`, node]));
  for (const path of [...svg.querySelectorAll("#edges path")].reverse()) {
    for (const [, from, to] of path.getAttribute("d").matchAll(/M(\d+ \d+)L(\d+ \d+)/g)) {
      nodeAt.get(from).neighbours.push(nodeAt.get(to));
      nodeAt.get(to).neighbours.push(nodeAt.get(from));
    }
  }
  const factors = [...svg.querySelectorAll("[data-disc]")].map((link) => {
    const [x, y, radius] = link.dataset.disc.split(" ").map(Number);
    const members = nodes.filter((node) => node.factor === link.dataset.factor);
    return { number: link.dataset.factor, colour: link.getAttribute("fill"), x, y, radius, members };
  });
  const strongestFirst = [...nodes].sort((a, b) => b.radius - a.radius);

  // The point of the map in the middle of the frame, and the size relative to the whole map's.
  const view = { x: whole.width / 2, y: whole.height / 2, zoom: 1 };
  // Of the frame. Asking the browser for it at each step would make it lay out every dot at once.
  const size = { width: 0, height: 0 };
  let pointed = null, dotScale = 1;
  const fitScale = () => Math.min(
    (size.width - 2 * MARGIN) / whole.width, (size.height - 2 * MARGIN) / whole.height, WIDEST_SPACING / spacing);
  const scale = () => fitScale() * view.zoom;
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const allowed = (zoom) => clamp(zoom, 1, Math.max(WIDEST_SPACING / spacing / fitScale(), 2));

  function projection() {
    const [k, left, top] = [scale(), size.width / 2, size.height / 2];
    return ({ x, y }) => [left + k * (x - view.x), top + k * (y - view.y)];
  }

  function draw() {
    if (fitScale() <= 0) return; // as in a frame that is not shown yet
    view.zoom = allowed(view.zoom);
    const k = scale();
    const slack = (length) => (length / 2) * Math.min(view.zoom - 1, 1);
    view.x = clamp(view.x, whole.width / 2 - slack(whole.width), whole.width / 2 + slack(whole.width));
    view.y = clamp(view.y, whole.height / 2 - slack(whole.height), whole.height / 2 + slack(whole.height));
    const [width, height] = [size.width / k, size.height / k];
    svg.setAttribute("viewBox", `${view.x - width / 2} ${view.y - height / 2} ${width} ${height}`);
    const wanted = Math.min(1, FULL_SIZE_SPACING / (k * spacing));
    if (wanted !== dotScale) nodes.forEach(({ dot, radius }) => dot.setAttribute("r", radius * wanted));
    dotScale = wanted;
    map.style.setProperty("--edge", `${clamp((k * spacing) / 30, 0.45, 1)}px`);
    map.classList.toggle("zoomed", view.zoom > 1);
    label();
  }

  // Labels are offered in order of importance, and one that would cover an earlier one is left out.
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `${getComputedStyle(labels).fontSize} ${getComputedStyle(labels).fontFamily}`;
  function label() {
    const [k, onScreen, width, height] = [scale(), projection(), size.width, size.height];
    const taken = [], shown = [], named = new Set();
    const short = (name) => (name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name);

    function offer(tag, text, x, top, padding) {
      if (x < 0 || x > width || top < -16 || top > height) return null;
      const half = ruler.measureText(text).width / 2 + padding;
      const [left, y] = [clamp(x - half, 0, width - 2 * half), clamp(top, 0, height - 16)];
      if (taken.some((box) => left < box.right && left + 2 * half > box.left && Math.abs(y - box.y) < 15)) return null;
      taken.push({ left, right: left + 2 * half, y });
      const element = Object.assign(document.createElement(tag), { textContent: text });
      element.style.cssText = `left:${left + half}px;top:${y}px`;
      shown.push(element);
      return element;
    }

    function name(node) {
      if (named.has(node) || shown.length > MOST_NAMES) return;
      named.add(node);
      const [x, y] = onScreen(node);
      const reach = k * dotScale * node.radius;
      const element = offer("span", short(node.name), x, y + reach, 2) ?? offer("span", short(node.name), x, y - reach - 15, 2);
      element?.classList.toggle("match", node.isFound);
    }

    const hasRoom = k * spacing >= ROOM_FOR_NAMES;
    nodes.filter((node) => node.isFound).forEach(name);
    for (const factor of factors) {
      const top = Math.min(...factor.members.map(({ y }) => y));
      const [x, y] = onScreen({ x: factor.x, y: top });
      const signed = (node) => ("falls" in node.dot.dataset ? "-" : "") + short(node.name);
      const leading = (count) => `${factor.number}: ${factor.members.slice(0, count).map(signed).join(", ")}`;
      // As many of its leading names as are about as wide as its disc.
      const texts = hasRoom ? [`Factor ${factor.number}`] : [3, 2, 1].map(leading);
      const fitting = texts.filter((text) => ruler.measureText(text).width < 2 * k * factor.radius + 36);
      for (const text of [...fitting, factor.number]) {
        const link = offer("a", text, x, y - 0.35 * k * dotScale * spacing - 19, 6);
        if (!link) continue;
        link.href = `#factor-${factor.number}`;
        link.style.borderColor = factor.colour;
        break;
      }
    }
    pointed?.neighbours.forEach(name);
    if (hasRoom) strongestFirst.forEach(name);
    labels.replaceChildren(...shown);
  }

  function point(node) {
    if (node === pointed) return;
    svg.querySelectorAll(".near").forEach((dot) => dot.classList.remove("near"));
    pointed = node;
    tip.hidden = !node;
    map.classList.toggle("pointing", Boolean(node));
    map.classList.toggle("linked", Boolean(node?.factor));
    ties.setAttribute("d", node?.neighbours.map(({ x, y }) => `M${node.x} ${node.y}L${x} ${y}`).join("") ?? "");
    if (node) {
      [node, ...node.neighbours].forEach(({ dot }) => dot.classList.add("near"));
      const several = node.dot.dataset.factors;
      const where = several ? `Factors ${several}` : node.factor ? `Factor ${node.factor}` : "In no factor";
      const sign = "falls" in node.dot.dataset ? `; it falls as ${several ? `score ${node.factor}` : "the score"} rises` : "";
      tip.replaceChildren(Object.assign(document.createElement("b"), { textContent: node.name }), where + sign);
      const [x, y] = projection()(node);
      tip.style.left = `${clamp(x - tip.offsetWidth / 2, 0, size.width - tip.offsetWidth)}px`;
      tip.style.top = `${y > tip.offsetHeight + 14 ? y - tip.offsetHeight - 14 : y + 14}px`;
    }
    label();
  }

  function inFrame({ clientX, clientY }) {
    const frame = svg.getBoundingClientRect();
    return [clientX - frame.left, clientY - frame.top];
  }

  // Among thousands a dot is two pixels wide, so the nearest one counts as pointed at.
  function nearest(event) {
    const [[left, top], onScreen] = [inFrame(event), projection()];
    let [best, least] = [null, REACH];
    for (const node of nodes) {
      const [x, y] = onScreen(node);
      const distance = Math.hypot(x - left, y - top);
      if (distance < least) [best, least] = [node, distance];
    }
    return best;
  }

  // The point of the map that is at (left, top) in the frame stays there.
  function zoomBy(ratio, left = size.width / 2, top = size.height / 2) {
    const before = scale();
    view.zoom = allowed(view.zoom * ratio);
    view.x += (left - size.width / 2) * (1 / before - 1 / scale());
    view.y += (top - size.height / 2) * (1 / before - 1 / scale());
    point(null);
    draw();
  }

  function frame(found) {
    const span = (key) => [Math.min(...found.map((node) => node[key])), Math.max(...found.map((node) => node[key]))];
    const [[left, right], [top, bottom]] = [span("x"), span("y")];
    const fits = Math.min(size.width / (right - left + 4 * spacing), size.height / (bottom - top + 4 * spacing));
    Object.assign(view, { x: (left + right) / 2, y: (top + bottom) / 2, zoom: Math.min(fits, FOUND_SPACING / spacing) / fitScale() });
  }

  // A search that names no variable, but a set or a label, finds the members of its factors.
  document.addEventListener("searched", ({ detail: { matches, cards, isEmpty } }) => {
    const byName = nodes.some(({ name }) => matches(name));
    for (const node of nodes) {
      node.isFound = !isEmpty && (byName ? matches(node.name) : cards.has(`factor-${node.factor}`));
      node.dot.classList.toggle("match", node.isFound);
    }
    const found = nodes.filter((node) => node.isFound);
    map.classList.toggle("searching", !isEmpty);
    if (found.length) frame(found);
    else view.zoom = 1;
    point(null);
    draw();
  });

  // The wheel goes on scrolling the page if it was doing so, or if the whole map is in view already.
  let scrolledAt = -Infinity;
  addEventListener("scroll", () => (scrolledAt = performance.now()));
  map.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && (performance.now() - scrolledAt < 400 || (event.deltaY > 0 && view.zoom === 1))) return;
    event.preventDefault();
    zoomBy(Math.exp(-clamp(event.deltaY * (event.deltaMode ? 40 : event.ctrlKey ? 5 : 1), -150, 150) / 400), ...inFrame(event));
  }, { passive: false });

  let grip = null, wasDragged = false;
  svg.addEventListener("pointerdown", (event) => {
    grip = { left: event.clientX, top: event.clientY, x: view.x, y: view.y };
    wasDragged = false;
  });
  addEventListener("pointermove", (event) => {
    if (!grip) return point(svg.contains(event.target) ? nearest(event) : null);
    const [across, down] = [event.clientX - grip.left, event.clientY - grip.top];
    wasDragged ||= Math.hypot(across, down) > 4;
    if (!wasDragged) return;
    Object.assign(view, { x: grip.x - across / scale(), y: grip.y - down / scale() });
    point(null);
    draw();
  });
  for (const type of ["pointerup", "pointercancel"]) addEventListener(type, () => (grip = null));
  svg.addEventListener("dragstart", (event) => event.preventDefault());
  svg.addEventListener("click", (event) => {
    if (!event.detail) return; // from the keyboard, or passed on below
    event.preventDefault();
    const node = wasDragged ? null : nearest(event);
    const wasPointed = node === pointed || event.pointerType !== "touch"; // a finger's first tap only shows the name
    point(node);
    if (wasPointed && node?.factor) node.dot.dispatchEvent(new MouseEvent("click", { bubbles: true }));
  });
  for (const button of tools.children) button.addEventListener("click", () => zoomBy(Number(button.dataset.zoom)));

  function resize() {
    Object.assign(size, { width: map.clientWidth, height: map.clientHeight });
    draw();
  }
  new ResizeObserver(resize).observe(map);
  resize();
})();
