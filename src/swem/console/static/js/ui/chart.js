// ECharts in a box that follows its size and the theme.

import { h } from "../dom.js";
import { colour } from "../theme.js";

const drawn = new Set();

/**
 * Returns `draw(build)`, which gives the same element each time, so that zoom and hidden series
 * outlast a live update. `build` makes the options, given whether the chart is narrow.
 */
export function chart(description, { size = "", onCreate } = {}) {
  const canvas = h("div");
  const element = h(
    "div",
    { class: `chart ${size}`, role: "img", "aria-label": description },
    canvas,
  );
  let instance;
  let latest;

  function render() {
    if (!element.clientWidth) return;
    if (!instance) {
      instance = echarts.init(canvas);
      drawn.add(handle);
      onCreate?.(instance);
    }
    instance.resize();
    instance.setOption(
      { ...common(), ...latest(element.clientWidth < 520) },
      { replaceMerge: ["series"] },
    );
  }

  const watcher = new ResizeObserver(render);
  const handle = {
    render,
    dispose() {
      watcher.disconnect();
      instance.dispose();
    },
  };
  watcher.observe(element);
  return (build) => {
    latest = build;
    render();
    return element;
  };
}

export function disposeCharts() {
  drawn.forEach((each) => each.dispose());
  drawn.clear();
}

function common() {
  return {
    animation: false,
    textStyle: { fontFamily: getComputedStyle(document.body).fontFamily, color: colour("muted") },
    grid: {
      left: 4,
      right: 10,
      top: 30,
      bottom: 30,
      outerBoundsMode: "same",
      outerBoundsContain: "axisLabel",
    },
  };
}

addEventListener("themechange", () => drawn.forEach((each) => each.render()));
