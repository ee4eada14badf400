// The patterns are relative to the repository's root, where scripts/browser.sh runs eslint.
import js from "@eslint/js";
import globals from "globals";

export default [
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-eval": "error", "no-implied-eval": "error", "no-var": "error", "prefer-const": "error" } },
  // A test hands functions to the page, so it has the globals of both Node and the browser.
  { files: ["tests/browser/**"], languageOptions: { globals: { ...globals.node, ...globals.browser } } },
  { files: ["tests/peers/**"], languageOptions: { globals: globals.node } },
  { files: ["console/*/assets/**"], languageOptions: { globals: globals.browser } },
];
