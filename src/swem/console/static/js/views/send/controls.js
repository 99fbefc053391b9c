// Makes a form's controls from an event's JSON Schema, so that every event has a form.
//
// A control has an `element` and three methods:
//   read()         returns its value, or undefined if it is blank
//   set(value)     fills it in, as if the reader had typed that value
//   rebase(value)  starts it from a value in force, and keeps whatever the reader has changed
// A record's control also has `parts`, the control of each of its fields.

import { ApiError } from "../../api.js";
import { h } from "../../dom.js";
import { fieldName, words } from "../../format.js";
import { dateInput } from "../../ui/dates.js";
import { field, fields, select } from "../../ui/form.js";
import { PERIODS } from "../common.js";

const TOO_LARGE_FOR_A_FORM = ["Case"];
const MAX_ROWS = 12; // A text area grows to this height to show the value in force.
const refusal = (label, cause) => new ApiError(422, { detail: `${label}: ${cause}` });
const isNumeric = (schema) => ["number", "integer"].includes([schema.type].flat()[0]);

/** Parses a number. A decimal is sent as text, digit for digit. Commas may only mark thousands. */
function parseNumber(typed, schema, label) {
  if (!/^[-+]?(\d+|\d{1,3}(,\d{3})+|(?=\.\d))(\.\d+)?(e[-+]?\d+)?$/i.test(typed))
    throw refusal(label, `“${typed}” is not a number`);
  const digits = typed.replaceAll(",", "");
  return schema.format === "decimal" ? digits : Number(digits);
}

/** Parses one row or one column. A number's position gives its period, so a blank is refused. */
function parseNumbers(typed, schema, label) {
  const rows = typed.split("\n").map((line) => line.trim().split(/ *[\t;] *|,? +|,$/));
  for (const row of rows) if (row.length > 1 && !row.at(-1)) row.pop(); // a trailing comma
  const cells = rows.flat();
  if (cells.includes("")) throw refusal(label, `value ${cells.indexOf("") + 1} is blank`);
  if (rows.length > 1 && cells.length > rows.length)
    throw refusal(label, "this has several rows and several columns; give one row or one column");
  if (cells.length === 1 && cells[0].includes(","))
    throw refusal(label, `“${typed}” may be one number or several; give one a line, with no comma`);
  return cells.map((each) => parseNumber(each, schema, label));
}

/**
 * Returns a control for one value, which `text` gets and sets as a string. While the reader has
 * not changed it, it gives back the value in force exactly, without parsing it.
 */
function leaf(element, text, parse, format = String) {
  const shown = (value) => (value == null ? "" : format(value));
  let base = { value: undefined, text: text.value };
  return {
    element,
    read() {
      if (text.value === base.text) return base.value;
      return text.value.trim() ? parse(text.value.trim()) : undefined;
    },
    set(value) {
      text.value = shown(value);
    },
    rebase(value) {
      if (text.value !== base.text) return;
      text.value = shown(value);
      base = { value, text: text.value };
      if (text.rows) text.rows = Math.max(3, Math.min(text.value.split("\n").length, MAX_ROWS));
    },
  };
}

const labelled = (input, label, parse, format) => leaf(field(label, input), input, parse, format);

function textArea(label, placeholder, required, parse, format) {
  const input = h("textarea", { rows: 3, spellcheck: "false", placeholder, required });
  const control = labelled(input, label, parse, format);
  control.element.classList.add("whole");
  return control;
}

function dateControl(label, required) {
  const element = dateInput(label, null, null, { required });
  const text = {
    get value() {
      return element.querySelector("input").value;
    },
    set value(date) {
      element.date = date || null;
    },
  };
  return leaf(element, text, () => element.date ?? undefined);
}

function periodControl(label, required) {
  const date = dateInput(label, null, null, { required });
  const number = select(PERIODS, 1, { "aria-label": `${label}: its period` });
  const text = {
    get value() {
      return date.date ? JSON.stringify({ trading_date: date.date, number: +number.value }) : "";
    },
    set value(json) {
      const period = json ? JSON.parse(json) : { trading_date: null, number: 1 };
      [date.date, number.value] = [period.trading_date, period.number];
    },
  };
  return leaf(h("div", { class: "row period" }, date, number), text, JSON.parse, JSON.stringify);
}

function scalarControl(schema, label, required) {
  const isBoolean = schema.type === "boolean";
  if (isBoolean || schema.enum) {
    const values = schema.enum ?? [true, false];
    const name = (each) => (isBoolean ? (each ? "Yes" : "No") : words(String(each)));
    const blank = schema.default == null ? "" : `${name(schema.default)} (the default)`;
    const menu = select([["", blank], ...values.map((each) => [String(each), name(each)])], "", {
      required,
    });
    return labelled(menu, label, (text) => values.find((each) => String(each) === text));
  }
  if (schema.format === "date") return dateControl(label, required);
  const input = h("input", { required, placeholder: schema.default, autocomplete: "off" });
  return labelled(input, label, (text) =>
    isNumeric(schema) ? parseNumber(text, schema, label) : text,
  );
}

function collectionControl(schema, inner, label, required) {
  const lines = (text) => text.split(/\s*\n\s*/);
  const oneALine = (values) => values.join("\n");
  if (schema.type === "array" && isNumeric(inner)) {
    const hint = "One a line, or one row or column of a spreadsheet";
    return textArea(label, hint, required, (text) => parseNumbers(text, inner, label), oneALine);
  }
  if (schema.type === "array" && (inner.type === "string" || inner.enum))
    return textArea(label, inner.enum?.join("\n") ?? "One a line", required, lines, oneALine);
  if (isNumeric(inner)) {
    const pair = (line) => {
      const [, name, amount] = line.match(/^(.*?)\s+(\S+)$/) ?? [];
      if (!name) throw refusal(label, `“${line}” needs a name and a number`);
      return [name, parseNumber(amount, inner, label)];
    };
    return textArea(
      label,
      "A name and a number on each line",
      required,
      (text) => Object.fromEntries(lines(text).map(pair)),
      (value) => oneALine(Object.entries(value).map(([name, amount]) => `${name} ${amount ?? ""}`)),
    );
  }
  function parse(text) {
    try {
      return JSON.parse(text);
    } catch {
      throw refusal(label, "is not JSON");
    }
  }
  const format = (value) => (Object.keys(value).length ? JSON.stringify(value, null, 1) : "");
  return textArea(label, "JSON", required, parse, format);
}

function controlFor(given, label, required, schemas) {
  const resolved = (schema) => {
    const one = { ...schema, ...schema.anyOf?.find((each) => each.type !== "null") };
    return { ...schemas[one.$ref?.split("/").pop()], ...one };
  };
  const schema = resolved(given);
  if (schema.title === "Period") return periodControl(label, required);
  if (schema.properties && !TOO_LARGE_FOR_A_FORM.includes(schema.title)) {
    const record = recordControl(schema, required, schemas);
    const summary = h("summary", {}, label);
    const element = h("details", { class: "whole", open: required }, summary, record.element);
    return { ...record, element };
  }
  if (!["array", "object"].includes(schema.type)) return scalarControl(schema, label, required);
  const inner = resolved(schema.items || schema.additionalProperties || {});
  return collectionControl(schema, inner, label, required);
}

export function recordControl(schema, required, schemas) {
  const controls = Object.entries(schema.properties)
    .filter(([name]) => name !== "type")
    .map(([name, each]) => {
      const isNeeded = Boolean(required && schema.required?.includes(name));
      const label = fieldName(name) + (isNeeded || !required ? "" : " (optional)");
      return [name, controlFor(each, label, isNeeded, schemas)];
    });
  return {
    element: fields(controls.map(([, each]) => each.element)),
    parts: Object.fromEntries(controls),
    read() {
      const given = controls
        .map(([name, each]) => [name, each.read()])
        .filter(([, value]) => value !== undefined);
      const type = schema.properties.type?.enum[0];
      return given.length || required ? { type, ...Object.fromEntries(given) } : undefined;
    },
    set(values) {
      for (const [name, each] of controls) if (values?.[name] != null) each.set(values[name]);
    },
    /** `except` lists the fields to leave alone, as paths such as "capability.facility". */
    rebase(values, except = []) {
      for (const [name, each] of controls.filter(([name]) => !except.includes(name))) {
        const within = except.filter((path) => path.startsWith(`${name}.`));
        each.rebase(
          values?.[name],
          within.map((path) => path.slice(name.length + 1)),
        );
      }
    },
  };
}
