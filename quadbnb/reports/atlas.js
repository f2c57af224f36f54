for (const map of document.querySelectorAll(".map")) {
  const svg = map.querySelector("svg"), view = svg.viewBox.baseVal;
  const whole = { width: view.width, height: view.height };
  const [bar, buttons, tip, names] = [".scale", ".zoom", ".tip", ".names"].map(
    (selector) => map.querySelector(selector));
  const MOST_ZOOM = 100;

  // The browser's own tooltips are slow to appear, so ours take their texts.
  for (const title of svg.querySelectorAll("title")) {
    title.parentNode.dataset.tip = title.textContent;
    title.remove();
  }
  names.classList.remove("crowded");
  const labels = [...names.children].map((group) => {
    const place = group.transform.baseVal[0].matrix;
    return { group, x: place.e, y: place.f, width: 7 * group.textContent.length + 22 };
  });

  function draw() {
    view.x = Math.min(Math.max(view.x, 0), whole.width - view.width);
    view.y = Math.min(Math.max(view.y, 0), whole.height - view.height);
    const pixel = view.width / svg.clientWidth, across = view.width * map.dataset.scale;
    const power = 10 ** Math.floor(Math.log10(across / 6));
    const length = power * [5, 2, 1].find((step) => step === 1 || step * power <= across / 6);
    bar.style.width = `${(100 * length) / across}%`;
    bar.textContent = `${Number(length.toPrecision(1))} ${map.dataset.unit}`;
    names.style.setProperty("--pixel", pixel);
    svg.style.touchAction = view.width < whole.width ? "none" : "pan-y";
    const inView = labels.filter(({ x, y }) =>
      x >= view.x && x <= view.x + view.width && y >= view.y && y <= view.y + view.height);
    const shown = new Set();
    for (const label of inView.length <= 80 ? inView : []) {
      const covers = (other) => Math.abs(other.y - label.y) < 15 * pixel
        && other.x < label.x + label.width * pixel && label.x < other.x + other.width * pixel;
      if (![...shown].some(covers)) shown.add(label);
    }
    for (const label of labels) label.group.style.display = shown.has(label) ? "" : "none";
  }

  // The point under the pointer, or else the middle, stays where it is.
  function zoom(factor, event) {
    const box = svg.getBoundingClientRect();
    const x = event ? (event.clientX - box.left) / box.width : 0.5;
    const y = event ? (event.clientY - box.top) / box.height : 0.5;
    const part = Math.min(Math.max(view.width / factor / whole.width, 1 / MOST_ZOOM), 1);
    view.x += x * (view.width - part * whole.width);
    view.y += y * (view.height - part * whole.height);
    view.width = part * whole.width;
    view.height = part * whole.height;
    draw();
  }

  buttons.hidden = false;
  [2, 0.5, 1 / MOST_ZOOM].forEach((factor, k) =>
    buttons.children[k].addEventListener("click", () => zoom(factor)));
  svg.addEventListener("dblclick", (event) => zoom(event.shiftKey ? 0.5 : 2, event));
  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey && view.width >= whole.width) return;  // scroll the page
    event.preventDefault();
    zoom(2 ** Math.max(-0.5, Math.min(0.5, -event.deltaY / 100)), event);
  }, { passive: false });

  let held = null;
  function point(event) {
    const text = event.target.closest("[data-tip]")?.dataset.tip;
    tip.hidden = !text;
    if (!text) return;
    const box = map.getBoundingClientRect();
    tip.textContent = text;
    const x = Math.min(event.clientX - box.left + 14, box.width - tip.offsetWidth);
    const y = event.clientY - box.top;
    tip.style.left = `${Math.max(x, 0)}px`;
    tip.style.top = `${y > box.height / 2 ? y - tip.offsetHeight - 12 : y + 16}px`;
  }
  svg.addEventListener("pointerdown", (event) => { held = event; point(event); });
  svg.addEventListener("pointerleave", (event) => {
    held = null;
    tip.hidden ||= event.pointerType === "mouse";
  });
  svg.addEventListener("pointermove", (event) => {
    if (!held || !event.buttons) return point(event);
    const pixel = view.width / svg.clientWidth;
    view.x -= (event.clientX - held.clientX) * pixel;
    view.y -= (event.clientY - held.clientY) * pixel;
    held = event;
    tip.hidden = true;
    draw();
  });
  addEventListener("resize", draw);
  draw();
}
