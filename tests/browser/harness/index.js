export { plugIn } from "./authenticator.js";
export { check, heading, newPage, openDialog, press, refused, unfold } from "./browser.js";
export { Console } from "./console.js";
export { Person } from "./person.js";
export { waitFor } from "./process.js";
