/**
 * The typed errors. Each is also a response, so one that a handler leaves alone gives the right status, with a text
 * that tells the visitor nothing about the store.
 */
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Data from "effect/Data"
import * as Effect from "#effect/Effect"
import { knownToEveryCopy } from "./bundled.js"

type Response = Effect.Effect<HttpServerResponse.HttpServerResponse>

const respond = (status: number, text: string): Response => Effect.succeed(HttpServerResponse.text(text, { status }))

/** The store did not answer, failed or stayed contended; answers 503, and a write may or may not have been applied. */
export class SessionStoreError extends Data.TaggedError("SessionStoreError")<{
  readonly reason: "Timeout" | "Unavailable" | "Contention"
  readonly message: string
}> {
  [HttpServerRespondable.symbol](): Response {
    return respond(503, "Sessions are unavailable. Try again shortly.")
  }
}

const interruptions = {
  Ended: "The session ended before this request could save it.",
  Taken: "Another request took the value first.",
  HeadersSent: "This change needs a new cookie, and the response headers have gone. Make it before responding."
} as const

/** A write was refused because the session moved on without it; answers 400. */
export class SessionInterrupted extends Data.TaggedError("SessionInterrupted")<{
  readonly reason: "Ended" | "Taken" | "HeadersSent"
  /**
   * Only the key ended: the session has a new one, which another response is bringing to the browser. Nothing was
   * saved, so the client may send the request again, and the response says so with `Retry-After`. Default: false.
   */
  readonly retryable?: boolean | undefined
}> {
  override get message(): string {
    return this.retryable
      ? "The session moved to a new key during this request. Try again."
      : interruptions[this.reason]
  }
  [HttpServerRespondable.symbol](): Response {
    const headers = this.retryable ? { "retry-after": "1" } : {}
    return Effect.succeed(HttpServerResponse.text(this.message, { status: 400, headers }))
  }
}

/** A value cannot be stored faithfully, so nothing was stored; answers 500. */
export class SessionDataError extends Data.TaggedError("SessionDataError")<{
  readonly reason: "Reserved" | "Invalid" | "TooLarge" | "TooDeep" | "Unsupported"
  /** The name, then the keys and indices that lead to the value; empty for the session as a whole. */
  readonly path: ReadonlyArray<string | number>
  readonly message: string
}> {
  [HttpServerRespondable.symbol](): Response {
    return respond(500, "The session could not be saved.")
  }
}

/** A setting is missing or wrong; the message names it and the cure. */
export class SessionConfigError extends Data.TaggedError("SessionConfigError")<{
  readonly setting: string
  readonly message: string
}> {}

knownToEveryCopy(SessionStoreError, "SessionStoreError")
knownToEveryCopy(SessionInterrupted, "SessionInterrupted")
knownToEveryCopy(SessionDataError, "SessionDataError")
knownToEveryCopy(SessionConfigError, "SessionConfigError")

/** Everything that reading or writing a session can fail with. */
export type SessionError = SessionStoreError | SessionInterrupted | SessionDataError
