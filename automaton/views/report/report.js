"use strict";
// Everything from the model reaches the page through textContent, never as markup.

function element(tag, parent, text, className) {
  const made = document.createElement(tag);
  if (text !== undefined) made.textContent = text;
  if (className) made.className = className;
  parent.append(made);
  return made;
}

function figure(x) {
  const rounded = Number(x.toPrecision(6));
  return rounded !== 0 && (Math.abs(x) < 1e-3 || Math.abs(x) >= 1e7) ? rounded.toExponential() : String(rounded);
}

function showValuesOnHover(chart) {
  const data = JSON.parse(chart.dataset.hover);
  const plot = chart.querySelector(".plot");
  const dot = element("div", plot, "", "dot");
  const tip = element("div", plot, "", "tip");
  const hide = () => { dot.hidden = tip.hidden = true; };
  const show = (event) => {
    const box = plot.getBoundingClientRect();
    const x = (event.clientX - box.left) / box.width;
    const y = 1 - (event.clientY - box.top) / box.height;
    let best = null;
    for (const line of data.lines) {
      for (const point of line.points) {
        const distance = 30 * Math.abs(point[2] - x) + Math.abs(point[3] - y) * (data.lines.length > 1 ? 1 : 0.05);
        if (!best || distance < best.distance) best = { distance, line, point };
      }
    }
    if (!best) return;
    const [across, value, left, bottom] = best.point;
    Object.assign(dot.style, { left: `${100 * left}%`, top: `${100 * (1 - bottom)}%` });
    Object.assign(tip.style, left > 0.55 ? { left: "18%", right: "" } : { left: "", right: "2%" });
    tip.textContent = [best.line.name, `${data.x}: ${figure(across)}`, `${data.y}: ${figure(value)}`].filter(Boolean).join("\n");
    dot.hidden = tip.hidden = false;
  };
  plot.addEventListener("pointermove", show);
  plot.addEventListener("pointerdown", show);
  plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && hide());
  hide();
}

function makeZoomable(section) {
  const svg = section.querySelector(".canvas svg");
  const view = svg.viewBox.baseVal;
  const whole = { x: view.x, y: view.y, width: view.width, height: view.height };
  svg.style.maxWidth = `${Math.max(1.7 * whole.width, 300)}px`;
  svg.style.margin = "0 auto";
  const inPicture = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  const zoom = (factor, centre = { x: view.x + view.width / 2, y: view.y + view.height / 2 }) => {
    const fits = !factor || view.width / factor >= 0.99 * whole.width;
    Object.assign(view, fits ? whole : {
      x: centre.x - (centre.x - view.x) / factor,
      y: centre.y - (centre.y - view.y) / factor,
      width: view.width / factor,
      height: view.height / factor,
    });
    svg.classList.toggle("zoomed", !fits);
  };
  for (const button of section.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => zoom(Number(button.dataset.zoom)));
  }
  svg.addEventListener("wheel", (event) => {
    if (!event.ctrlKey) return; // the plain wheel scrolls the page
    event.preventDefault();
    zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, inPicture(event));
  }, { passive: false });
  let held = null;
  svg.addEventListener("pointerdown", (event) => { held = inPicture(event); });
  svg.addEventListener("pointermove", (event) => {
    if (!held || !event.buttons || !svg.classList.contains("zoomed")) return;
    const now = inPicture(event);
    view.x += held.x - now.x;
    view.y += held.y - now.y;
  });
  addEventListener("pointerup", () => { held = null; });
  addEventListener("beforeprint", () => zoom(0));
}

function makeStatesLive(section) {
  const { states, times, unit } = JSON.parse(section.dataset.graph);
  const slider = section.querySelector("input[type=range]");
  const panel = section.querySelector("#state");
  const node = (i) => document.getElementById(`state-${i}`);
  let chosen = null;

  const describe = () => {
    if (chosen === null) return;
    const state = states[chosen];
    panel.replaceChildren();
    element("h3", panel, `S${chosen}: ${state.vector}`);
    if (slider) element("p", panel, `Probability at ${figure(times[slider.value])} ${unit}: ${figure(state.p[slider.value])}`);
    if (!state.out.length) return void element("p", panel, "No transition leaves this state.");
    const table = element("table", element("div", panel, "", "scroll"));
    for (const [k, cells] of [["event", "to", "rate", `value (1/${unit})`], ...state.out].entries()) {
      const row = element("tr", table);
      for (const cell of cells) element(k ? "td" : "th", row, cell);
    }
  };
  const shade = () => {
    section.querySelector("output").textContent = `t = ${figure(times[slider.value])} ${unit}`;
    for (const [i, state] of Object.entries(states)) {
      // The root keeps small probabilities visible.
      node(i).querySelector("path, polygon").style.fill = `hsl(202 75% ${100 - 42 * Math.sqrt(state.p[slider.value])}%)`;
    }
    describe();
  };
  for (const i of Object.keys(states)) {
    const choose = () => {
      if (chosen !== null) node(chosen).classList.remove("chosen");
      node(chosen = i).classList.add("chosen");
      describe();
    };
    node(i).setAttribute("tabindex", "0");
    node(i).querySelector("title").textContent = states[i].vector;
    node(i).addEventListener("click", choose);
    node(i).addEventListener("keydown", (event) => event.key === "Enter" && choose());
  }
  if (slider) {
    slider.addEventListener("input", shade);
    shade();
  }
}

document.querySelectorAll("[data-hover]").forEach(showValuesOnHover);
document.querySelectorAll(".zoomable").forEach(makeZoomable);
document.querySelectorAll("[data-graph]").forEach(makeStatesLive);
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => { part.open = true; }));
