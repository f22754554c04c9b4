// One whole request in another framework: a session for all of its effects, committed once, just before its response.
import type { HttpServerRequest } from "#effect/http/HttpServerRequest"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Effect from "#effect/Effect"
import type { ManagedRuntime } from "effect/ManagedRuntime"
import type { SessionStore, Store } from "../store/service.js"
import type { HeaderHost } from "./hostTypes.js"
import { handOver, replaceHeaders, responseOf } from "./outgoing.js"
import { type Provided, SharedSession } from "./sharedSession.js"

type ServerResponse = HttpServerResponse.HttpServerResponse

/** A runtime that has been built, and its store. */
export interface Started {
  readonly runtime: ManagedRuntime<SessionStore, unknown>
  readonly store: Store
}

/** What must be sent in place of the framework's status and body. */
export interface Replacement {
  readonly status: number
  readonly body: Uint8Array<ArrayBuffer> | undefined
}

const toReplacement = async (response: ServerResponse): Promise<Replacement> => {
  const body = new Uint8Array(await HttpServerResponse.toWeb(response).arrayBuffer())
  return { status: response.status, body: body.length > 0 ? body : undefined }
}

/** A request that `web` or `node` surrounds. Its session is opened by its first effect. */
export class Visit {
  readonly #request: HttpServerRequest
  readonly #isGone: () => boolean
  #open: { readonly shared: SharedSession; readonly started: Started } | undefined = undefined
  #refusal: ServerResponse | undefined = undefined
  #isAnswered = false

  constructor(request: HttpServerRequest, isGone: () => boolean) {
    this.#request = request
    this.#isGone = isGone
  }

  /** Gives an effect this request's session. */
  provide<A, E, R>(started: Started, effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, Exclude<R, Provided>> {
    const shared = this.#sessionOn(started)
    return Effect.uninterruptibleMask((restore) => Effect.flatMap(shared.run(restore(effect)), ({ exit }) => exit))
  }

  /** Notes that an effect failed with an error that has this response. The last one counts, as others may be caught. */
  refuse(response: ServerResponse): void {
    this.#refusal = response
  }

  /**
   * Commits, given the status that the framework is about to send, and merges our headers into the framework's.
   *
   * The framework's answer is replaced if the commit fails. It is also replaced if it is the 500 that a framework gives
   * for any error that it does not know, and an effect failed with one that has a response of its own.
   */
  async answer(
    started: Started | undefined,
    status: number,
    headers: HeaderHost["response"]
  ): Promise<Replacement | undefined> {
    // With `saveEveryRequest`, even a request that ran no effect extends its session.
    if (started !== undefined) this.#sessionOn(started)
    this.#isAnswered = true

    const own = HttpServerResponse.empty({ status })
    const planned = status === 500 ? (this.#refusal ?? own) : own
    const sent = await this.#respond(planned)
    const isReplaced = planned !== own || sent.status !== status || sent.body !== own.body
    if (isReplaced) replaceHeaders(headers, sent)

    // The commit took time, so the framework's headers are read only now, and nothing is set after ours.
    const host = { response: headers }
    const before = responseOf(host)
    // A framework that has made its own page of the error has not been told when to retry.
    const retryAfter = status === this.#refusal?.status ? this.#refusal.headers["retry-after"] : undefined
    const amended = retryAfter ? HttpServerResponse.setHeader(before, "retry-after", retryAfter) : before
    handOver(host, before, await this.#respond(amended))
    return isReplaced ? toReplacement(sent) : undefined
  }

  /** Logs an error that the framework will not see. */
  async log(error: unknown): Promise<void> {
    const log = Effect.logError("A request failed.", error)
    await (this.#open?.started.runtime ?? Effect).runPromise(log)
  }

  #sessionOn(started: Started): SharedSession {
    if (this.#open === undefined) {
      this.#open = { shared: new SharedSession(this.#request, started.store, this.#isGone), started }
      if (this.#isAnswered) this.#open.shared.exchange.session.withoutHeaders()
    }
    return this.#open.shared
  }

  /** The first call commits. Each gives the response with our headers. */
  async #respond(response: ServerResponse): Promise<ServerResponse> {
    return this.#open?.started.runtime.runPromise(this.#open.shared.exchange.respond(response)) ?? response
  }
}
