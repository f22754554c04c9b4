// How a session error crosses the wire to a typed client, under HttpApi and RPC. Its tag tells it from the endpoint's
// own errors. Its message stays on the server, because that is for operators.
import * as HttpServerRespondable from "#effect/http/HttpServerRespondable"
import * as HttpServerResponse from "#effect/http/HttpServerResponse"
import * as Effect from "#effect/Effect"
import {
  SessionDataError,
  type SessionError,
  SessionInterrupted,
  SessionStoreError
} from "../../session/SessionError.js"

type Sent<E extends SessionError> = Pick<E, "_tag" | "reason">
type SentInterruption = Sent<SessionInterrupted> & { readonly retryable: boolean }

/** `SessionStoreError`, to and from what is sent. */
export const storeError = {
  encode: ({ _tag, reason }: SessionStoreError): Sent<SessionStoreError> => ({ _tag, reason }),
  decode: ({ reason }: Sent<SessionStoreError>): SessionStoreError =>
    new SessionStoreError({ reason, message: "The server's session store is unavailable." })
}

/** `SessionInterrupted`, to and from what is sent. */
export const interruption = {
  encode: ({ _tag, reason, retryable = false }: SessionInterrupted): SentInterruption => ({ _tag, reason, retryable }),
  decode: ({ reason, retryable }: SentInterruption): SessionInterrupted => new SessionInterrupted({ reason, retryable })
}

/** `SessionDataError`, to and from what is sent. */
export const dataError = {
  encode: ({ _tag, reason }: SessionDataError): Sent<SessionDataError> => ({ _tag, reason }),
  decode: ({ reason }: Sent<SessionDataError>): SessionDataError =>
    new SessionDataError({ reason, path: [], message: "The server could not save the session." })
}

const encode = (error: SessionError): unknown => {
  if (error._tag === "SessionStoreError") return storeError.encode(error)
  return error._tag === "SessionInterrupted" ? interruption.encode(error) : dataError.encode(error)
}

/** The response to a failed commit, with the body that HttpApi gives the same error when a handler fails with it. */
export const asJson = (error: SessionError): Effect.Effect<HttpServerResponse.HttpServerResponse> =>
  Effect.map(HttpServerRespondable.toResponse(error), ({ headers, status }) =>
    HttpServerResponse.text(JSON.stringify(encode(error)), {
      status,
      contentType: "application/json",
      headers: { "retry-after": headers["retry-after"] }
    })
  )
