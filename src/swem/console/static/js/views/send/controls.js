// A form's controls, made from an event's JSON Schema, so that every event has a form.

import { ApiError } from "../../api.js";
import { h } from "../../dom.js";
import { fieldName, words } from "../../format.js";
import { dateInput } from "../../ui/dates.js";
import { field, fields, select } from "../../ui/form.js";
import { PERIODS } from "../common.js";

const TOO_LARGE_FOR_A_FORM = ["Case"];
const refusal = (label, cause) => new ApiError(422, { detail: `${label}: ${cause}` });
const isNumeric = (schema) => ["number", "integer"].includes([schema.type].flat()[0]);

/** Decimals are sent as text, digit for digit. A comma may only part thousands. */
function numberOf(typed, schema, label) {
  if (!/^[-+]?(\d+|\d{1,3}(,\d{3})+|(?=\.\d))(\.\d+)?$/.test(typed))
    throw refusal(label, `“${typed}” is not a number`);
  const digits = typed.replaceAll(",", "");
  return schema.format === "decimal" ? digits : Number(digits);
}

/** One row or one column. A number's place says which period it is for, so none may slip. */
function numbersOf(typed, schema, label) {
  const rows = typed.split("\n").map((line) => line.trim().split(/ *[\t;] *|,? +|,$/));
  for (const row of rows) if (row.length > 1 && !row.at(-1)) row.pop(); // a closing comma
  const cells = rows.flat();
  if (cells.includes("")) throw refusal(label, `value ${cells.indexOf("") + 1} is blank`);
  if (rows.length > 1 && cells.length > rows.length)
    throw refusal(label, "this has several rows and several columns; give one row or one column");
  if (cells.length === 1 && cells[0].includes(","))
    throw refusal(label, `“${typed}” may be one number or several; give one a line, with no comma`);
  return cells.map((each) => numberOf(each, schema, label));
}

function typedIn(element, label, parse) {
  const read = () => (element.value.trim() ? parse(element.value.trim()) : undefined);
  return { element: field(label, element), read };
}

function area(label, hint, value, required, parse) {
  const input = h("textarea", { rows: 3, spellcheck: "false", placeholder: hint, required }, value);
  const control = typedIn(input, label, parse);
  control.element.classList.add("whole");
  return control;
}

function period(label, value, required) {
  const date = dateInput(label, value?.trading_date, null, { required });
  const number = select(PERIODS, value?.number, { "aria-label": `${label}: its period` });
  const read = () => (date.date ? { trading_date: date.date, number: +number.value } : undefined);
  return { element: h("div", { class: "row period" }, date, number), read };
}

function scalar(schema, label, value, required) {
  if (schema.type === "boolean") {
    const options = [
      ["", ""],
      ...["true", "false"].map((each) => [each, each === "true" ? "Yes" : "No"]),
    ];
    const menu = select(options, value ?? schema.default, { required });
    return typedIn(menu, label, (text) =>
      text === String(schema.default) ? undefined : text === "true",
    );
  }
  if (schema.enum) {
    const options = [["", ""], ...schema.enum.map((each) => [each, words(String(each))])];
    const menu = select(options, value, { required });
    return typedIn(menu, label, (text) => schema.enum.find((each) => String(each) === text));
  }
  if (schema.format === "date") {
    const element = dateInput(label, value, null, { required });
    return { element, read: () => element.date ?? undefined };
  }
  const input = h("input", { value, required, placeholder: schema.default, autocomplete: "off" });
  return typedIn(input, label, (text) =>
    isNumeric(schema) ? numberOf(text, schema, label) : text,
  );
}

/** Each has an `element`, and `read()`, which gives nothing if it was left blank. */
function controlFor(given, label, value, required, schemas) {
  const resolved = (schema) => {
    const one = { ...schema, ...schema.anyOf?.find((each) => each.type !== "null") };
    return { ...schemas[one.$ref?.split("/").pop()], ...one };
  };
  const schema = resolved(given);
  if (schema.title === "Period") return period(label, value, required);
  if (schema.properties && !TOO_LARGE_FOR_A_FORM.includes(schema.title)) {
    const { element, read } = recordControl(schema, value, required, schemas);
    const group = h(
      "details",
      { class: "whole", open: required },
      h("summary", {}, label),
      element,
    );
    return { element: group, read };
  }
  if (!["array", "object"].includes(schema.type)) return scalar(schema, label, value, required);

  const inner = resolved(schema.items || schema.additionalProperties || {});
  if (schema.type === "array" && isNumeric(inner)) {
    const parse = (text) => numbersOf(text, inner, label);
    const hint = "One a line, or one row or column of a spreadsheet";
    return area(label, hint, value?.join("\n"), required, parse);
  }
  if (schema.type === "array" && (inner.type === "string" || inner.enum)) {
    const parse = (text) => text.split(/\s*\n\s*/);
    return area(label, inner.enum?.join("\n") ?? "One a line", value?.join("\n"), required, parse);
  }
  if (isNumeric(inner)) {
    const pair = (line) => {
      const [, name, amount] = line.match(/^(.*?)\s+(\S+)$/) ?? [];
      if (!name) throw refusal(label, `“${line}” needs a name and a number`);
      return [name, numberOf(amount, inner, label)];
    };
    const lines = Object.entries(value ?? {}).map(([name, amount]) => `${name} ${amount ?? ""}`);
    const parse = (text) => Object.fromEntries(text.split(/\s*\n\s*/).map(pair));
    return area(label, "A name and a number on each line", lines.join("\n"), required, parse);
  }
  return area(label, "JSON", value && JSON.stringify(value), required, (text) => {
    try {
      return JSON.parse(text);
    } catch {
      throw refusal(label, "is not JSON");
    }
  });
}

export function recordControl(schema, values, required, schemas) {
  const controls = Object.entries(schema.properties)
    .filter(([name]) => name !== "type")
    .map(([name, each]) => {
      const isNeeded = Boolean(required && schema.required?.includes(name));
      const label = fieldName(name) + (isNeeded || !required ? "" : " (optional)");
      return [name, controlFor(each, label, values?.[name], isNeeded, schemas)];
    });
  function read() {
    const given = controls
      .map(([name, each]) => [name, each.read()])
      .filter(([, it]) => it != null);
    const type = schema.properties.type?.enum[0];
    return given.length || required ? { type, ...Object.fromEntries(given) } : undefined;
  }
  return { element: fields(controls.map(([, each]) => each.element)), read };
}
