import js from "@eslint/js"
import globals from "globals"
import ts from "typescript-eslint"

// A folder imports only from the rows below its own.
const layout = [
  ["cli", "testing"],
  ["api", "host", "url"],
  ["django"],
  ["password"],
  ["auth"],
  ["csrf"],
  ["http"],
  ["request", "engines"],
  ["store"],
  ["commit"],
  ["records"],
  ["driver"],
  ["settings"],
  ["format"],
  ["session"]
]

const direction = layout.flatMap((row, index) =>
  row.map((folder) => {
    const above = layout.slice(0, index + 1).flat()
    const patterns = [
      { regex: `^(\\.\\./)+(${above.join("|")})/`, message: `src/${folder} imports only from the folders below it.` },
      { regex: "^(\\.\\./)+index\\.js$|^effect-session", message: "Import the module itself, not an entry point." }
    ]
    return { files: [`src/${folder}/**`], rules: { "no-restricted-imports": ["error", { patterns }] } }
  })
)

export default [
  { ignores: ["dist", "**/node_modules", "**/.data", "v4/{dist,src,test}", "v4/vitest.config.ts"] },
  { languageOptions: { globals: globals.node } },
  js.configs.recommended,
  ...ts.configs.recommended,
  { rules: { "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", ignoreRestSiblings: true }] } },
  {
    files: ["src/**", "examples/**/*.ts", "v4/examples/**/*.ts"],
    rules: {
      curly: ["error", "multi-line"],
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/explicit-module-boundary-types": "error"
    }
  },
  ...direction
]
