// The errors of `Auth` and `Csrf`. Those that reach a client are Schemas, so that an HttpApi can declare them.
import * as HttpServerRespondable from "effect/http/HttpServerRespondable"
import * as HttpServerResponse from "effect/http/HttpServerResponse"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"

type Response = Effect.Effect<HttpServerResponse.HttpServerResponse>

/** A backend refuses these credentials outright, so that no later backend is asked. */
export class PermissionDenied extends Data.TaggedError("PermissionDenied") {}

/** The request needs a login, or a more recent one; answers 401, or redirects to `location`. */
export class LoginRequired extends Schema.TaggedError<LoginRequired>()(
  "LoginRequired",
  { reason: Schema.Literals(["Anonymous", "NotRecent"]), location: Schema.optional(Schema.String) },
  { httpApiStatus: 401 }
) {
  [HttpServerRespondable.symbol](): Response {
    return Effect.succeed(
      this.location === undefined
        ? HttpServerResponse.text("Log in to continue.", { status: 401 })
        : HttpServerResponse.redirect(this.location, { status: 303 })
    )
  }
}

/** The logged-in user is not allowed to do this; answers 403. */
export class Forbidden extends Schema.TaggedError<Forbidden>()("Forbidden", {}, { httpApiStatus: 403 }) {
  [HttpServerRespondable.symbol](): Response {
    return Effect.succeed(HttpServerResponse.text("You are not allowed to do this.", { status: 403 }))
  }
}

/** The request may have been forged by another site; answers 403. */
export class CsrfError extends Schema.TaggedError<CsrfError>()(
  "CsrfError",
  { reason: Schema.Literals(["CrossOrigin", "BadToken"]) },
  { httpApiStatus: 403 }
) {
  override get message(): string {
    return this.reason === "CrossOrigin"
      ? "This request came from another origin, which is not trusted."
      : "This form has expired. Reload the page and try again."
  }
  [HttpServerRespondable.symbol](): Response {
    return Effect.succeed(HttpServerResponse.text(this.message, { status: 403 }))
  }
}
