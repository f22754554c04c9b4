// What `SessionHost.make` gives: finds the request that a call belongs to, and turns an effect's exit into a promise's.
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import type * as Layer from "#effect/Layer"
import * as Exit from "effect/Exit"
import type { ManagedRuntime } from "effect/ManagedRuntime"
import { stayingInRequest } from "#port/asyncContext"
import { badSetting } from "../session/refusals.js"
import type { SessionStore } from "../store/service.js"
import type { NextHandler, NodeRequest, NodeResponse, Options, Sessions, WebRequest } from "./hostTypes.js"
import { beforehand, inJar, type JarPlace, placeOf } from "./jar.js"
import { aroundNode } from "./node.js"
import { responseFor } from "./outcome.js"
import { processNamed } from "./process.js"
import type { Provided } from "./sharedSession.js"
import type { Started, Visit } from "./visit.js"
import { aroundWeb } from "./web.js"

const noRequest = (name: string): Error =>
  badSetting(
    `SessionHost.make("${name}")`,
    "found no request for this call to `run`. Call it inside `web`, or pass it the request that `node` was given, or " +
      "give `make` Next.js's `cookies` and `headers`. Outside a request, use `runtime()`."
  )

/** Implements `SessionHost.make`, for a Layer whose other services are left out of the types here. */
export const sessionsNamed = (
  name: string,
  layer: Layer.Layer<SessionStore, unknown>,
  options: Options<SessionStore>
): Sessions<SessionStore> => {
  if (typeof name !== "string" || name === "") {
    throw badSetting("SessionHost.make", 'takes a name first, such as "app".')
  }
  const { cookies, error, headers, prepare = Effect.void, redirect } = options
  if ((cookies === undefined) !== (headers === undefined)) throw badSetting("cookies and headers", "go together.")
  const process = processNamed(name)

  const visitOf = (request: object | undefined): Visit | undefined => {
    if (request === undefined) return process.current.getStore()
    // Fastify's request holds Node's, and Hono's holds the web's.
    return process.visits.get(request) ?? ("raw" in request ? process.visits.get(request.raw as object) : undefined)
  }

  const openJar = async (): Promise<JarPlace> => {
    if (cookies === undefined || headers === undefined) throw noRequest(name)
    return placeOf(await cookies(), await headers())
  }

  /** Rejects with the very error or defect, which a framework must get to know its own redirects. */
  const execute = async <A>(make: (started: Started) => Effect.Effect<A, unknown, SessionStore>): Promise<A> => {
    const started = await process.start(layer)
    const exit = await started.runtime.runPromiseExit(stayingInRequest(make(started)))
    if (Exit.isSuccess(exit)) return exit.value
    throw Cause.squash(exit.cause)
  }

  /** An outage that is answered for the framework would otherwise be in no log. */
  const logIfOutage = async (status: number, thrown: unknown): Promise<void> => {
    if (status >= 500) await (process.started?.runtime ?? Effect).runPromise(Effect.logError(thrown))
  }

  /** What to throw for an error: the framework's own form of its response, if there is one, and otherwise itself. */
  const toThrow = async (thrown: unknown, visit: Visit | undefined): Promise<unknown> => {
    const refusal = await Effect.runPromise(responseFor(thrown))
    if (refusal === undefined) return thrown
    visit?.refuse(refusal)
    const { headers, status } = refusal
    if (status < 400) return redirect && headers["location"] ? redirect(headers["location"]) : thrown
    if (error === undefined) return thrown
    await logIfOutage(status, thrown)
    return error(status, await HttpServerResponse.toWeb(refusal).text())
  }

  const run = async <A, E>(effect: Effect.Effect<A, E, SessionStore | Provided>, request?: object): Promise<A> => {
    const visit = visitOf(request)
    try {
      if (visit !== undefined) return await execute((started) => visit.provide(started, effect))
      // The jar comes before the runtime, because asking for it is what tells `next build` not to render this page.
      const place = await openJar()
      return await execute(() => inJar(place, effect, prepare))
    } catch (thrown) {
      throw await toThrow(thrown, visit)
    }
  }

  const proxy = (next: NextHandler) => async (request: Request) => {
    try {
      return await execute(() => beforehand(request, next, prepare))
    } catch (thrown) {
      const refusal = await Effect.runPromise(responseFor(thrown))
      if (refusal === undefined) throw thrown
      await logIfOutage(refusal.status, thrown)
      const response = HttpServerResponse.toWeb(refusal)
      // A proxy's redirect must name the whole address.
      const location = response.headers.get("location")
      if (location !== null) response.headers.set("location", new URL(location, request.url).href)
      return response
    }
  }

  return {
    run,
    proxy,
    web: (request: WebRequest, next: () => Response | Promise<Response>) => aroundWeb(process, request, next),
    node: (request: NodeRequest, response: NodeResponse, next: () => void) =>
      aroundNode(process, request, response, next),
    runtime: async (): Promise<ManagedRuntime<SessionStore, unknown>> => (await process.start(layer)).runtime,
    dispose: () => process.dispose()
  }
}
