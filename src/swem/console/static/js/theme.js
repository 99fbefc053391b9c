// Sets the light or the dark theme. It follows the system's, unless the reader has chosen one.

const KEY = "swem-theme";
const systemDark = matchMedia("(prefers-color-scheme: dark)");
const root = document.documentElement;

export const isDark = () => root.dataset.theme === "dark";
export const colour = (name) => getComputedStyle(root).getPropertyValue(`--${name}`).trim();

function apply() {
  root.dataset.theme = localStorage.getItem(KEY) ?? (systemDark.matches ? "dark" : "light");
  dispatchEvent(new Event("themechange"));
}

export function toggleTheme() {
  localStorage.setItem(KEY, isDark() ? "light" : "dark");
  apply();
}

systemDark.addEventListener("change", apply);
apply();
