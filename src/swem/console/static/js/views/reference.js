// The API reference, which is drawn from the OpenAPI document.

import { description } from "../api.js";
import { h } from "../dom.js";
import { words } from "../format.js";
import { box } from "../ui/panel.js";
import { badge, heading, panels, row, stack, withCode } from "../ui/parts.js";
import { column, prose, table } from "../ui/table.js";

const choicesOf = (schema) =>
  (schema.anyOf?.[0] ?? schema).enum?.map((each) => `\`${each}\``).join(", ");

const PARAMETERS = [
  column("Parameter", (each) => h("code", {}, each.name)),
  column("Given", (each) => `${each.required ? "Required" : "Optional"}, in the ${each.in}`),
  prose("Meaning", (each) => each.description ?? choicesOf(each.schema), withCode),
];

const FIELDS = [
  column("Gives", ([name]) => h("code", {}, name)),
  prose("Meaning", ([, schema]) => schema.description, withCode),
];

/** Returns the fields of an answer, or of each row if it is a page. */
function fieldsOf(operation, schemas) {
  const named = (schema) => schemas[schema?.$ref?.split("/").pop()];
  const answer = named(operation.responses[200].content?.["application/json"]?.schema);
  return Object.entries((named(answer?.properties.items?.items) ?? answer)?.properties ?? {});
}

function route({ method, path, operation }, schemas) {
  const fields = fieldsOf(operation, schemas);
  return h(
    "details",
    {},
    h(
      "summary",
      {},
      h("code", {}, `${method.toUpperCase()} ${path}`),
      " ",
      h("span", { class: "muted" }, operation.summary),
    ),
    stack(
      operation.description !== `${operation.summary}.` &&
        h("p", {}, withCode(operation.description)),
      row(
        "Open to",
        operation["x-roles"].map((role) => badge(words(role))),
      ),
      operation.parameters && table(`Parameters of ${path}`, PARAMETERS, operation.parameters),
      fields.length > 0 && table(`The answer of ${path}`, FIELDS, fields),
    ),
  );
}

export async function referenceView() {
  const { info, paths, components } = await description();
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, operation]) => ({ method, path, operation })),
  );
  const subject = (tag) => {
    const chosen = routes.filter((each) => each.operation.tags[0] === tag);
    return box(
      { title: tag },
      h(
        "div",
        {},
        chosen.map((each) => route(each, components.schemas)),
      ),
    );
  };
  return [
    heading(
      "API reference",
      info.description,
      h("a", { class: "button", href: "openapi.json" }, "openapi.json"),
    ),
    panels([...new Set(routes.map((each) => each.operation.tags[0]))].map(subject)),
  ];
}
