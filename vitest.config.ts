import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import { defineConfig } from "vitest/config"

const { paths } = JSON.parse(readFileSync("tsconfig.json", "utf8")).compilerOptions
const onEffect4 = paths["#test/*"][0].includes("effect4")

// `npm test` sets this to "quick", and `npm run test:slow` to "slow". Without it, every file runs.
const suites = process.env.SUITES
const slowSuites = ["test/**/*.slow.test.ts"]

export default defineConfig({
  resolve: {
    alias: Object.entries<[string]>(paths).map(([name, [file]]) => ({
      find: new RegExp(`^${name.replace("*", "(.*)")}$`),
      replacement: resolve(file.replace("*", "$1"))
    }))
  },
  test: {
    include: suites === "slow" ? slowSuites : ["test/**/*.test.ts"],
    exclude: [
      "**/node_modules/**",
      onEffect4 ? "test/**/effect3/**" : "test/**/effect4/**",
      ...(suites === "quick" ? slowSuites : [])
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
