import { expect, it } from "vitest"
import { exec } from "../support/servers.js"

it("refuses what is past a limit within a 160 MB heap, leaving the session intact", async () => {
  const { stdout } = await exec(process.execPath, ["--max-old-space-size=160", "test/store/limits.js"])
  expect(JSON.parse(stdout.trim().split("\n").at(-1))).toEqual({
    "ours inflated": "TooLarge",
    "ours nested": "TooDeep",
    "django inflated": "TooLarge",
    "django nested": "TooDeep",
    "pickle memo": "TooLarge",
    "pickle nested": "TooDeep",
    "pickle length": "Unsupported",
    "saving large": "TooLarge",
    "saving nested": "TooDeep",
    intact: [["n", 1]]
  })
})
