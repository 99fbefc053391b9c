// Signs the reader in, with a token that is typed or that a link carries.

import { get } from "../api.js";
import { h } from "../dom.js";
import { here, home, link, redraw } from "../router.js";
import { keepToken, session } from "../session.js";
import { field, form, submitButton } from "../ui/form.js";
import { box } from "../ui/panel.js";
import { failure, heading, row } from "../ui/parts.js";

export async function identify() {
  if (session.token) session.caller = await get("me").catch(() => session.caller);
}

async function signIn(typed) {
  const token = encodeURIComponent(typed.trim() || "-"); // A header takes only ASCII.
  session.caller = await get("me", {}, { token });
  keepToken(token);
  if (here().view === "sign-in") location.replace(link(home()));
  else redraw();
}

/** `roles` are those of the view that was asked for. A token in the address is used, then erased. */
export async function signInView(query, roles) {
  let refusal;
  if (query.token) {
    history.replaceState(null, "", link("sign-in"));
    refusal = await signIn(query.token).catch(failure);
  }
  const token = h("input", {
    name: "token",
    type: "password",
    autocomplete: "off",
    required: true,
  });
  return h(
    "div",
    { class: "narrow stack" },
    heading("Sign in", roles && `This view is for the ${roles.join(" or ")} role.`),
    refusal,
    box(
      {
        title: "Your access token",
        note: "It is kept in this tab only, until you sign out or close it.",
      },
      form([field("Token", token), row(submitButton("Sign in"))], (values) => signIn(values.token)),
      h(
        "p",
        { class: "muted" },
        "Ask the operator for a sign-in link. In an empty directory, ",
        h("code", {}, "swem serve"),
        " prints the operator's own. Other tokens come from ",
        h("code", {}, "swem token create"),
        ".",
      ),
    ),
  );
}
