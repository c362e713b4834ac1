// For the whole repository, from whose root it is used.
const js = require("@eslint/js");

const globals = { Buffer: "readonly", URLSearchParams: "readonly", process: "readonly" };

module.exports = [
  js.configs.recommended,
  { files: ["tests/**"], languageOptions: { sourceType: "commonjs", globals } },
  // The type checker knows the browser's names.
  { files: ["src/console/web/**"], rules: { "no-undef": "off" } },
];
