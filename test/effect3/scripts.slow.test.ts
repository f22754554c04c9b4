// The scripts belong to the repository and not to a build, so they are tested once.
import { expect, it } from "#test/effect"
import { spawn } from "node:child_process"
import { once } from "node:events"
import { writeFileSync } from "node:fs"
import { join, resolve } from "node:path"
import { scratch } from "../support/engines.js"
import { accepts, freePort } from "../support/servers.js"

it("SIGTERM to `npm start` stops the server that it started", async () => {
  const cwd = scratch()
  const port = await freePort()
  const files = {
    "package.json": JSON.stringify({ type: "module", scripts: { start: "node start.js", serve: "node serve.js" } }),
    "start.js": `import { npm } from ${JSON.stringify(resolve("scripts/npm.js"))}
      await npm(".", ["run", "--silent", "serve"])`,
    // The server ends by itself, so that a failure of this test leaves nothing behind.
    "serve.js": `import { createServer } from "node:net"
      createServer((socket) => socket.destroy()).listen(${port}, "127.0.0.1", () => console.log("Listening"))
      setTimeout(process.exit, 20_000)`
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text)

  // Without the settings of the npm that runs this test, the script gets the system's own shell.
  const env = { PATH: process.env["PATH"], HOME: cwd, npm_config_update_notifier: "false" }
  const npm = spawn("npm", ["start", "--silent"], { cwd, env, stdio: ["ignore", "pipe", "inherit"] })
  await once(npm.stdout, "data")
  expect(await accepts(port)).toBeTruthy()
  npm.kill("SIGTERM")
  await expect.poll(() => accepts(port).then(Boolean), { timeout: 10_000 }).toBe(false)
})
