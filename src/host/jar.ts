// The shape for Next.js, which lets nothing surround a page or an action, and gives each a jar of cookies.
//
// A server component's jar cannot be written to. So whatever a component will need a cookie for is done where one can be
// set: in the proxy, which runs before it, and after an action that has changed the session.
import * as Effect from "#effect/Effect"
import { session as load } from "../request/CurrentSession.js"
import { Current } from "../request/request.js"
import { warnOnce } from "../session/logLimit.js"
import { SessionInterrupted } from "../session/SessionError.js"
import { type SessionStore, Store } from "../store/service.js"
import { call, type CallPlace } from "./call.js"
import type { CookieHost, Jar, NextHandler } from "./hostTypes.js"
import { cookiesAfter } from "./incoming.js"
import { outcomeOfExit } from "./outcome.js"
import type { Provided } from "./sharedSession.js"

/** The proxy passes on the request's method and path in this header, since a jar shows neither. */
const requestLine = "x-effect-session-request"

/** A jar's request, and whether it came through the proxy. */
export interface JarPlace extends CallPlace {
  readonly host: CookieHost
  readonly isPrepared: boolean
}

// Next.js puts one function that throws in the place of both. Trying a write instead would make it refresh the page.
const isReadOnly = (jar: Jar): boolean => jar.set === jar.delete

/** Where a call with this jar and these headers runs. */
export const placeOf = (jar: Jar, headers: Headers): JarPlace => {
  const line = headers.get(requestLine)
  // An unknown method counts as an unsafe one.
  const [, method = "POST", url = "/"] = /^(GET|HEAD|OPTIONS)?\S* (\/.*)$/.exec(line ?? "") ?? []
  const host: CookieHost = {
    request: { method, url, headers: Object.fromEntries(headers) },
    getCookies: () => jar.getAll(),
    setCookie: isReadOnly(jar) ? undefined : (name, value, attributes) => jar.set(name, value, attributes)
  }
  return { host, inRequest: (f) => f(), identity: headers, isPrepared: line !== null }
}

/** Warns, once for a store whose sessions slide, of reads that cannot extend them. */
export const warnIfSliding: Effect.Effect<void, never, SessionStore> = Effect.flatMap(Store, (store) => {
  const { saveEveryRequest, touchEvery } = store.settings.expiry
  if (touchEvery === undefined && !saveEveryRequest) return Effect.void
  return warnOnce(
    store,
    "Where no cookie can be set, as in a server component, reads do not extend the session. In Next.js, use " +
      "SessionHost.make, and export its proxy(NextResponse.next) from proxy.ts, with a matcher that covers this page."
  )
})

const explainIfTooLate = (error: unknown): Effect.Effect<void> =>
  error instanceof SessionInterrupted && error.reason === "HeadersSent"
    ? Effect.logError(
        "A server component made a change that needs a cookie, which it cannot set. Make it in an action, or give it to " +
          "SessionHost.make as `prepare` and export sessions.proxy(NextResponse.next) from proxy.ts."
      )
    : Effect.void

/** Next.js renders a page in the same request as its action, so a login or a logout must leave the session prepared. */
const thenPrepare = <A, E, R, R2>(
  effect: Effect.Effect<A, E, R>,
  prepare: Effect.Effect<unknown, unknown, R2>
): Effect.Effect<A, unknown, R | R2 | Provided> =>
  Effect.gen(function* () {
    const exit = yield* Effect.exit(effect)
    const request = yield* Current
    const hasChanged = request.hasChanges() || request.endingSoFar().notice !== undefined
    if (hasChanged && (yield* outcomeOfExit(exit)) === "Succeeded") yield* prepare
    return yield* exit
  })

/** Runs an effect with the session in a jar, and commits it. */
export const inJar = <A, E, R>(
  place: JarPlace,
  effect: Effect.Effect<A, E, R>,
  prepare: Effect.Effect<unknown, unknown, R>
): Effect.Effect<A, unknown, Exclude<R, Provided> | SessionStore> =>
  place.host.setCookie === undefined
    ? Effect.andThen(
        place.isPrepared ? Effect.void : warnIfSliding,
        Effect.tapError(call(place, effect), explainIfTooLate)
      )
    : call(place, thenPrepare(effect, prepare))

/** Extends and prepares a request's session, and hands the request on with the cookies that it then has. */
export const beforehand = <R>(
  request: Request,
  next: NextHandler,
  prepare: Effect.Effect<unknown, unknown, R>
): Effect.Effect<Response, unknown, Exclude<R, Provided> | SessionStore> =>
  Effect.gen(function* () {
    const ours = new Headers()
    const place: CallPlace = { host: { request, response: ours }, inRequest: (f) => f(), identity: undefined }
    // A request that overlaps a login or a logout may not write. It can still read, so its page decides what that means.
    yield* Effect.catch(call(place, Effect.andThen(load, prepare)), (error) =>
      error instanceof SessionInterrupted ? Effect.void : Effect.fail(error)
    )
    const cookies = ours.getSetCookie()

    const { pathname, search } = new URL(request.url)
    const headers = new Headers(request.headers)
    headers.set(requestLine, `${request.method} ${pathname}${search}`)
    if (cookies.length > 0) headers.set("cookie", cookiesAfter(headers.get("cookie") ?? "", cookies))

    const response = next({ request: { headers } })
    for (const line of cookies) response.headers.append("set-cookie", line)
    // This replaces the page's own policy, which is not known yet, so it must be the strictest.
    if (cookies.length > 0) response.headers.set("cache-control", "private, no-store")
    return response
  })
