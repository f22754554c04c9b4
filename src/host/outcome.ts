// What the way that an effect ended means to a framework: whether its changes are saved, and which response it stands for.
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Cause from "#effect/Cause"
import * as Effect from "#effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "#effect/Option"
import { outcomeOf } from "../http/exchange.js"
import type { Outcome } from "../request/request.js"

/** What frameworks throw to redirect: Next.js an error with a digest, React Router a `Response`, SvelteKit an object. */
interface Thrown {
  readonly digest?: unknown
  readonly status?: unknown
  readonly location?: unknown
}

const isRedirectStatus = (status: unknown): status is number =>
  typeof status === "number" && status >= 300 && status < 400

/** The response that a framework's thrown redirect stands for, if it is one. */
export const redirectIn = (thrown: unknown): Response | undefined => {
  if (typeof thrown !== "object" || thrown === null) return undefined
  const { digest, location, status }: Thrown = thrown
  if (typeof digest === "string") {
    if (!digest.startsWith("NEXT_REDIRECT")) return undefined
    const [, target = "/", code = "307"] = /^NEXT_REDIRECT;\w+;(.*);(3\d\d);$/s.exec(digest) ?? []
    return redirectTo(target, Number(code))
  }
  if (!isRedirectStatus(status)) return undefined
  if (thrown instanceof Response) return thrown
  return typeof location === "string" ? redirectTo(location, status) : undefined
}

const redirectTo = (target: string, status: number): Response => {
  // A header holds only ASCII.
  const location = target.replace(/[^ -~]+/g, (text) => encodeURIComponent(Buffer.from(text).toString()))
  return new Response(null, { status, headers: { location } })
}

/** The response of an error that has one of its own, as each of ours has. */
export const responseFor = (error: unknown): Effect.Effect<HttpServerResponse.HttpServerResponse | undefined> =>
  HttpServerRespondable.isRespondable(error) ? HttpServerRespondable.toResponse(error) : Effect.succeed(undefined)

/** An error counts as the response that Effect's own server would have made of it, and a thrown redirect as a success. */
export const outcomeOfExit = (exit: Exit.Exit<unknown, unknown>): Effect.Effect<Outcome> => {
  if (Exit.isSuccess(exit)) return Effect.succeed("Succeeded")
  const error = Cause.findErrorOption(exit.cause)
  if (Option.isNone(error)) return Effect.succeed(redirectIn(Cause.squash(exit.cause)) ? "Succeeded" : "Failed")
  const response = HttpServerRespondable.toResponseOrElse(error.value, HttpServerResponse.empty({ status: 500 }))
  return Effect.map(response, ({ status }) => outcomeOf(status))
}
