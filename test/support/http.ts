import {
  Context,
  Effect,
  HttpServer,
  HttpServerRequest,
  HttpServerResponse,
  Latch,
  Layer,
  Logger,
  Metric
} from "#test/effect"
import { NodeHttpServer } from "@effect/platform-node"
import { SessionMetrics, SessionMiddleware } from "effect-session"
import { createServer } from "node:http"

export const parseCookie = (line) => {
  const [[name, value], ...attributes] = line.split("; ").map((part) => part.split(/=(.*)/s))
  return { name, value, ...Object.fromEntries(attributes.map(([key, value = true]) => [key.toLowerCase(), value])) }
}

/** Fetches with a cookie jar, without following redirects. */
export const fetchWith = async (jar, url, init = {}) => {
  const cookie = Array.from(jar, ([name, value]) => `${name}=${value}`).join("; ")
  const response = await fetch(url, {
    redirect: "manual",
    ...init,
    headers: { ...(cookie && { cookie }), ...init.headers }
  })
  const cookies = response.headers.getSetCookie().map(parseCookie)
  for (const { name, value, "max-age": maxAge } of cookies) {
    if (Number(maxAge) <= 0) jar.delete(name)
    else jar.set(name, value)
  }
  const text = await response.text()
  const isJson = response.headers.get("content-type")?.includes("json")
  return { status: response.status, headers: response.headers, cookies, text, body: isJson ? JSON.parse(text) : text }
}

/** Starts a layer that serves HTTP, and gives its address. */
export const listen = (layer) =>
  Effect.gen(function* () {
    const sockets = new Set()
    const server = () =>
      createServer().on("connection", (socket) => sockets.add(socket.on("close", () => sockets.delete(socket))))
    const context = yield* Layer.build(
      Layer.provideMerge(layer, NodeHttpServer.layer(server, { port: 0, host: "127.0.0.1" }))
    )
    // Chromium opens spare connections and sends nothing on them, which a closing server would wait for.
    const closeUnused = () => sockets.forEach((socket) => socket.bytesRead === 0 && socket.destroy())
    yield* Effect.addFinalizer(() => Effect.sync(closeUnused))
    return `http://127.0.0.1:${Context.get(context, HttpServer.HttpServer).address.port}`
  })

/**
 * Starts a real server on an engine. `browser()` gives a function that has the server run a handler for one request,
 * with its own cookie jar; what the handler gives is sent as JSON, unless it is a response.
 */
export const site = (engine, middleware = SessionMiddleware.make()) =>
  Effect.gen(function* () {
    const handlers = []
    const app = Effect.flatMap(HttpServerRequest.HttpServerRequest, ({ url }) => handlers[parseInt(url.slice(1))]).pipe(
      Effect.map((result) =>
        HttpServerResponse.isHttpServerResponse(result) ? result : HttpServerResponse.jsonUnsafe(result ?? null)
      ),
      Effect.interruptible
    )
    const context = yield* Layer.build(Layer.fresh(engine))
    const base = yield* listen(Layer.provide(HttpServer.serve(middleware(app)), Layer.succeedContext(context)))
    const urlFor = (handler) => `${base}/${handlers.push(handler) - 1}`
    const browser = (jar = new Map()) =>
      Object.assign((handler, init) => Effect.promise(() => fetchWith(jar, urlFor(handler), init)), { jar })
    return { browser, urlFor, run: (effect) => Effect.provide(effect, context), context }
  })

/** A point that a handler stops at until the test lets it go on. */
export const checkpoint = Effect.map(Effect.all([Latch.make(), Latch.make()]), ([reached, released]) => ({
  pause: Effect.andThen(reached.open, released.await),
  reached: reached.await,
  release: released.open
}))

export const storeCalls = Effect.map(Metric.value(SessionMetrics.storeLatency), ({ count }) => count)

/** A layer that collects every log line in `lines` instead of printing it. */
export const logsInto = (lines) => Logger.layer([Logger.map(Logger.formatLogFmt, (line) => void lines.push(line))])

/** Runs an effect with every log line collected in `lines` instead of printed. */
export const withLogs = (use) => {
  const lines = []
  return Effect.provide(
    Effect.gen(() => use(lines)),
    logsInto(lines)
  )
}
