// The errors of `Accounts`. They are Schemas, so that an HttpApi or an RPC can declare them.
import * as HttpServerRespondable from "effect/http/HttpServerRespondable"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"

type Response = Effect.Effect<HttpServerResponse.HttpServerResponse>

const answer = (text: string, status: number, headers: Record<string, string> = {}): Response =>
  Effect.succeed(HttpServerResponse.text(text, { status, headers }))

/** There have been too many failures lately; answers 429, with `Retry-After`. */
export class TooManyAttempts extends Schema.TaggedError<TooManyAttempts>()(
  "TooManyAttempts",
  { retryAfterSeconds: Schema.Int },
  { httpApiStatus: 429 }
) {
  override get message(): string {
    return `Too many attempts. Try again in ${Math.ceil(this.retryAfterSeconds / 60)} min.`
  }
  [HttpServerRespondable.symbol](): Response {
    return answer(this.message, 429, { "retry-after": String(this.retryAfterSeconds) })
  }
}

/** A link's token is not ours, has expired, or is from before a change to its user; answers 400. */
export class InvalidToken extends Schema.TaggedError<InvalidToken>()("InvalidToken", {}, { httpApiStatus: 400 }) {
  override get message(): string {
    return "This link no longer works. Ask for a new one."
  }
  [HttpServerRespondable.symbol](): Response {
    return answer(this.message, 400)
  }
}

/** The current password that a change of password was given is wrong; answers 403. */
export class WrongPassword extends Schema.TaggedError<WrongPassword>()("WrongPassword", {}, { httpApiStatus: 403 }) {
  override get message(): string {
    return "That is not your password."
  }
  [HttpServerRespondable.symbol](): Response {
    return answer(this.message, 403)
  }
}

/** The code for a pending login is wrong, and another may be tried; answers 403. */
export class WrongCode extends Schema.TaggedError<WrongCode>()("WrongCode", {}, { httpApiStatus: 403 }) {
  override get message(): string {
    return "That code is wrong."
  }
  [HttpServerRespondable.symbol](): Response {
    return answer(this.message, 403)
  }
}

/** No login waits for a code, as when it has expired or its password has changed; answers 401. */
export class NoPendingLogin extends Schema.TaggedError<NoPendingLogin>()("NoPendingLogin", {}, { httpApiStatus: 401 }) {
  override get message(): string {
    return "Log in again."
  }
  [HttpServerRespondable.symbol](): Response {
    return answer(this.message, 401)
  }
}
