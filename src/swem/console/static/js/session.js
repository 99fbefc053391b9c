// Keeps the token. It is stored for this tab only and sent in a header, so no other site can use it.

const KEY = "swem-token";

export const session = {
  caller: { role: "public", participant: null },
  get token() {
    return sessionStorage.getItem(KEY);
  },
  is(...roles) {
    return roles.includes(this.caller.role);
  },
};

export function keepToken(token) {
  sessionStorage.setItem(KEY, token);
}

export function signOut() {
  sessionStorage.removeItem(KEY);
  location.reload(); // This leaves nothing private on the page.
}
