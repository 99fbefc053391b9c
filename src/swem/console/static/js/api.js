// Calls the API under /api/v1, which is the console's only source of data.

import { h } from "./dom.js";
import { session, signOut } from "./session.js";

const MAX_PAGE_ROWS = 10_000;

export class ApiError extends Error {
  constructor(status, { detail, faults = [] }) {
    super(detail);
    Object.assign(this, { status, faults });
  }
}

export function queryString(query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  return given.length ? `?${new URLSearchParams(given)}` : "";
}

async function request(path, query = {}, { token = session.token, ...options } = {}) {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  const response = await fetch(`api/v1/${path}${queryString(query)}`, { headers, ...options });
  if (response.ok) return response;
  if (response.status === 401 && token && token === session.token) signOut();
  const problem = await response.json().catch(() => ({ detail: `HTTP ${response.status}` }));
  throw new ApiError(response.status, problem);
}

export async function get(path, query, options) {
  return (await request(path, query, options)).json();
}

export const getText = async (path, query) => (await request(path, query)).text();
export const description = async () => (await fetch("openapi.json")).json();

/** Fetches every row of a paged route, or at least the first `most`. */
export async function all(path, query = {}, most = Infinity) {
  let rows = [];
  for (let offset = 0; offset != null && offset < most;) {
    const page = await get(path, { ...query, offset, limit: MAX_PAGE_ROWS });
    rows = rows.concat(page.items);
    offset = page.next_offset;
  }
  return rows;
}

/** Posts text or a file as it is, and anything else as JSON. Returns the answer. */
export async function post(path, content, query) {
  const body =
    typeof content === "string" || content instanceof Blob ? content : JSON.stringify(content);
  return (await request(path, query, { method: "POST", body })).json();
}

/** Saves a route's file, since a link could not carry the token. With `content`, it posts. */
export async function download(path, query, content) {
  const response = await request(
    path,
    query,
    content && { method: "POST", body: JSON.stringify(content) },
  );
  const [, name] = response.headers.get("Content-Disposition").match(/filename="(.*)"/);
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: decodeURIComponent(name) }).click();
  URL.revokeObjectURL(href);
}
