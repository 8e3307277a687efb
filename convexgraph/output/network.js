// Zoom, search and hover. Names are read from the page and written back as text only.
(() => {
  const MOST_ZOOM = 30, MOST_LISTED = 8;
  const [svg, search, about] = ["network", "search", "about"].map(id => document.getElementById(id));
  const nodes = [...svg.querySelectorAll(".node")], lines = [...svg.querySelectorAll("line")];
  const byNumber = new Map(nodes.map(node => [node.dataset.j, node]));
  const nameOf = node => node.querySelector("title").textContent;
  const whole = svg.getAttribute("viewBox").split(" ").map(Number), hint = about.textContent;
  let box = [...whole];

  // A name beside its node keeps its size on the screen, and moves or hides where it would collide.
  function placeNames() {
    if (!svg.classList.contains("beside")) return;
    const size = 11 / svg.getScreenCTM().a, taken = [];
    const dim = node => node.classList.contains("dim");
    for (const node of [...nodes].sort((a, b) => dim(a) - dim(b))) {
      const text = node.querySelector("text"), at = node.transform.baseVal[0].matrix;
      const lift = node.querySelector("circle").r.baseVal.value + 0.65 * size;
      const half = 0.29 * size * text.textContent.length;
      const x = Math.max(whole[0] + half, Math.min(at.e, whole[0] + whole[2] - half));
      const y = [-lift, lift].find(dy => taken.every(
        ([a, b, width]) => Math.abs(x - a) > half + width || Math.abs(at.f + dy - b) > 1.15 * size));
      text.style.display = y === undefined ? "none" : "";
      if (y === undefined) continue;
      taken.push([x, at.f + y, half]);
      text.setAttribute("x", x - at.e);
      text.setAttribute("y", y);
      text.setAttribute("font-size", size);
    }
  }

  function show() {
    svg.setAttribute("viewBox", box.join(" "));
    svg.classList.toggle("zoomed", box[2] < whole[2]);
    placeNames();
  }

  function zoom(factor, x = box[0] + box[2] / 2, y = box[1] + box[3] / 2) {
    const share = Math.max(1 / factor, whole[2] / MOST_ZOOM / box[2]);
    box = [x + (box[0] - x) * share, y + (box[1] - y) * share, box[2] * share, box[3] * share];
    if (box[2] >= whole[2]) box = [...whole];
    show();
  }

  function focusOn(chosen) {
    const numbers = new Set(chosen.map(node => node.dataset.j)), near = new Set(numbers), links = [];
    for (const line of lines) {
      const { j, k, size } = line.dataset, touches = numbers.has(j) || numbers.has(k);
      line.classList.toggle("dim", chosen.length > 0 && !touches);
      if (!touches) continue;
      near.add(j).add(k);
      links.unshift(`${nameOf(byNumber.get(numbers.has(j) ? k : j))} ${size}`);
    }
    for (const node of nodes) {
      node.classList.toggle("found", numbers.has(node.dataset.j));
      node.classList.toggle("dim", chosen.length > 0 && !near.has(node.dataset.j));
    }
    const some = items => items.slice(0, MOST_LISTED).join(", ") + (items.length > MOST_LISTED ? ", …" : "");
    if (chosen.length === 1) {
      const group = chosen[0].dataset.group ? ` (${chosen[0].dataset.group})` : "";
      about.textContent = `${nameOf(chosen[0])}${group}: ${some(links) || "no link is drawn"}`;
    } else if (chosen.length) {
      about.textContent = `${chosen.length} match: ${some(chosen.map(nameOf))}`;
    } else {
      about.textContent = search.value.trim() ? "No variable in the picture has that name." : hint;
    }
    placeNames();
  }

  function find() {
    const wanted = search.value.trim().toLowerCase();
    const exact = nodes.filter(node => nameOf(node).toLowerCase() === wanted);
    const partial = nodes.filter(node => wanted && nameOf(node).toLowerCase().includes(wanted));
    focusOn(exact.length ? exact : partial);
  }

  search.addEventListener("input", find);
  for (const node of nodes) {
    node.addEventListener("pointerenter", () => focusOn([node]));
    node.addEventListener("pointerleave", event => event.pointerType === "touch" || find());
  }
  svg.addEventListener("pointerdown", event => event.target.closest(".node") || find());
  svg.addEventListener("pointermove", event => {
    if (!event.buttons || box[2] >= whole[2]) return;
    box[0] -= event.movementX / svg.getScreenCTM().a;
    box[1] -= event.movementY / svg.getScreenCTM().a;
    show();
  });
  svg.addEventListener("wheel", event => {
    if (event.deltaY > 0 && box[2] >= whole[2]) return; // The page scrolls on.
    event.preventDefault();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    zoom(Math.exp(-event.deltaY / 400), at.x, at.y);
  }, { passive: false });
  document.getElementById("in").onclick = () => zoom(1.5);
  document.getElementById("out").onclick = () => zoom(1 / 1.5);
  document.getElementById("reset").onclick = () => { search.value = ""; box = [...whole]; show(); find(); };
  addEventListener("resize", placeNames);
  placeNames();
})();
