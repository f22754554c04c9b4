// Run by Bun or Deno: serves the site with the runtime's own server, on the stores that the environment names.
import * as StoreUrl from "effect-session/StoreUrl"
import process from "node:process"
import { makeSite } from "./site.js"

const { places, port, secret } = JSON.parse(process.env.SITE)

const engines = Object.fromEntries(
  Object.entries(places).map(([name, place]) => [name, (options) => StoreUrl.layer({ ...place, ...options })])
)
const fetch = makeSite(engines, secret)
const address = { hostname: "127.0.0.1", port }

if (globalThis.Bun) globalThis.Bun.serve({ ...address, idleTimeout: 0, fetch })
else globalThis.Deno.serve({ ...address, onListen: () => {} }, fetch)
