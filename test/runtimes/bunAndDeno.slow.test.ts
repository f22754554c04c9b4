// Bun and Deno, each with its own HTTP server.
import { afterAll, beforeAll, describe } from "vitest"
import { major } from "#test/effect"
import { engines, has, secret } from "../support/engines.js"
import { findBun, findDeno } from "../support/needs.js"
import { accepts, freePort, supervise } from "../support/servers.js"
import { engineSuite } from "./suite.js"

const everywhere = ["memory", "cookie", "file", "redis", "postgres"]

const runtimes = {
  Bun: { found: has.bun, binary: findBun, args: ["--no-install"], names: [...everywhere, "sqlite"] },
  Deno: {
    found: has.deno,
    binary: findDeno,
    args: ["run", "--no-lock", "--cached-only", "-ERWS", "--allow-ffi", "--allow-net=127.0.0.1"],
    // Effect 3's SQLite driver is an addon that is built for Node.
    names: major === 4 ? [...everywhere, "sqlite"] : everywhere
  }
}

for (const [runtime, { args, binary, found, names }] of Object.entries(runtimes)) {
  describe.skipIf(!found)(`on ${runtime}`, () => {
    const tested = engines.filter(({ name }) => names.includes(name))
    let server

    beforeAll(async () => {
      const port = await freePort()
      const places = Object.fromEntries(tested.map(({ name, place }) => [name, place()]))
      const SITE = JSON.stringify({ places, port, secret })
      server = await supervise({
        command: binary(),
        args: [...args, "test/runtimes/server.js"],
        options: {
          env: { ...process.env, SITE, DO_NOT_TRACK: "1", DENO_NO_UPDATE_CHECK: "1" },
          stdio: ["ignore", "ignore", "inherit"]
        },
        ready: () => accepts(port),
        url: `http://127.0.0.1:${port}`
      })
    })
    afterAll(() => server?.stop())

    for (const engine of tested) {
      describe.skipIf(engine.skip)(engine.name, () => engineSuite(() => `${server.url}/${engine.name}`, engine))
    }
  })
}
