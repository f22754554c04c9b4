import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import { defineConfig } from "vitest/config"

const { paths } = JSON.parse(readFileSync("tsconfig.json", "utf8")).compilerOptions
const onEffect4 = paths["#test/*"][0].includes("effect4")

export default defineConfig({
  resolve: {
    alias: Object.entries<[string]>(paths).map(([name, [file]]) => ({
      find: new RegExp(`^${name.replace("*", "(.*)")}$`),
      replacement: resolve(file.replace("*", "$1"))
    }))
  },
  test: {
    include: ["test/**/*.test.ts"],
    // The example sites are written for Effect 3.
    exclude: [onEffect4 ? "test/examples/**" : "test/effect4/**"],
    globalSetup: "test/support/setup.ts",
    silent: "passed-only",
    testTimeout: 120_000,
    hookTimeout: 120_000,
    // Loading Effect again for each file would take longer than the tests.
    isolate: false,
    maxWorkers: 2
  }
})
