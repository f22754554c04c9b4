// Bundles the installed package, as people do for serverless hosts.
import { build } from "esbuild"
import { match, ok } from "node:assert"
import { resolve } from "node:path"
import { findBun } from "../support/needs.ts"

const esbuild = (project, entry, options) =>
  build({ entryPoints: [project.path(entry)], bundle: true, platform: "node", format: "esm", ...options })

/** In a project with no driver, `/Django` and `/StoreUrl` bundle and run, and a missing driver is still named. */
export const bundlesWithoutDrivers = async (project) => {
  project.write(
    "bundled.js",
    `import * as Effect from "effect/Effect"
    import * as SessionStore from "effect-session/SessionStore"
    import * as Django from "effect-session/Django"
    import * as StoreUrl from "effect-session/StoreUrl"
    const secret = "s".repeat(32)
    const create = (layer) => Effect.provide(SessionStore.create({ a: 1 }), layer)
    await Effect.runPromise(create(Django.layerSignedCookies({ secret })))
    await Effect.runPromise(create(StoreUrl.layer({ secret, url: "memory:" })))
    const missing = create(StoreUrl.layer({ secret, url: "memcached://127.0.0.1:1" }))
    console.log((await Effect.runPromise(Effect.flip(missing))).message)`
  )
  await esbuild(project, "bundled.js", { outfile: project.path("out/esbuild.js") })
  await project.run(resolve(findBun()), "build", "bundled.js", "--target=node", "--outfile=out/bun.js")
  for (const bundle of ["out/esbuild.js", "out/bun.js"]) {
    match(await project.run("node", bundle), /Run: npm install memcache-client/)
  }
}

const server = (major, withSessions) => {
  const http = major === 3 ? "@effect/platform" : "effect/http"
  const sessions = `
    import * as CookieStore from "effect-session/CookieStore"
    import * as CurrentSession from "effect-session/CurrentSession"
    import * as SessionMiddleware from "effect-session/SessionMiddleware"
    const app = SessionMiddleware.make()(Effect.as(CurrentSession.set("seen", true), HttpServerResponse.text("")))
    const Store = CookieStore.layer()`
  const bare = `
    const app = Effect.succeed(HttpServerResponse.text(""))
    const Store = Layer.empty`
  return `
    import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
    import * as Effect from "effect/Effect"
    import * as Layer from "effect/Layer"
    import * as HttpServer from "${http}/HttpServer"
    import * as HttpServerResponse from "${http}/HttpServerResponse"
    import { createServer } from "node:http"
    ${withSessions ? sessions : bare}
    const Listener = NodeHttpServer.layer(createServer, { port: 3000 })
    Effect.runFork(Layer.launch(Layer.provide(HttpServer.serve(app), [Listener, Store])))`
}

// In bytes. The aim is 60,000 on both, and neither meets it: `SESSION_SERIALIZER=rich` must work with no import, so every
// bundle has the rich serializer and Effect's time zones, which are about 10 kB.
const sizeLimits = { 3: 84_000, 4: 88_000 }

/** Holds what cookie sessions add to a minified bundle of a server that imports by module path. */
export const cookieSessionsAreSmall = async (project, major) => {
  const sizeOf = async (withSessions) => {
    project.write("sized.js", server(major, withSessions))
    const { outputFiles } = await esbuild(project, "sized.js", { minify: true, write: false })
    return outputFiles[0].contents.length
  }
  const added = (await sizeOf(true)) - (await sizeOf(false))
  console.log(`${project.name}: cookie sessions add ${(added / 1000).toFixed(1)} kB`)
  ok(
    added < sizeLimits[major],
    `Cookie sessions add ${added} bytes on Effect ${major}, and the limit is ${sizeLimits[major]}.`
  )
}
