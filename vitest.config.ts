import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import { defineConfig } from "vitest/config"

const { paths } = JSON.parse(readFileSync("tsconfig.json", "utf8")).compilerOptions
const onEffect4 = paths["#test/*"][0].includes("effect4")

// `npm test` sets this to "quick", `npm run test:slow` to "slow", and `npm run test:frameworks` to "frameworks". Without
// it, the quick and the slow files run.
const suites = process.env.SUITES
const slow = ["test/**/*.slow.test.ts"]
const frameworks = ["test/frameworks/*.test.ts"]

export default defineConfig({
  resolve: {
    alias: Object.entries<[string]>(paths).map(([name, [file]]) => ({
      find: new RegExp(`^${name.replace("*", "(.*)")}$`),
      replacement: resolve(file.replace("*", "$1"))
    }))
  },
  test: {
    include: suites === "slow" ? slow : suites === "frameworks" ? frameworks : ["test/**/*.test.ts"],
    exclude: [
      "**/node_modules/**",
      onEffect4 ? "test/**/effect3/**" : "test/**/effect4/**",
      ...(suites === "quick" ? slow : []),
      ...(suites === "frameworks" ? [] : frameworks)
    ],
    globalSetup: "test/support/setup.ts",
    silent: "passed-only",
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Loading Effect again for each file would take longer than the tests.
    isolate: false,
    maxWorkers: 2
  }
})
