// The token lives in this tab alone and travels in a header, so no other site can use it.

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
  location.reload(); // leaves nothing private on the page
}
