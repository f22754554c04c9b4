// The contract of an HttpApi with a typed current user, which a browser can import.
import { HttpApi, HttpApiEndpoint, HttpApiGroup, HttpApiMiddleware, OpenApi } from "@effect/platform"
import { Context, Schema } from "effect"
import { Auth, SessionApi } from "effect-session"
import type { User } from "./auth.js"

export class CurrentUser extends Context.Tag("CurrentUser")<CurrentUser, User>() {}

export class LoggedIn extends HttpApiMiddleware.Tag<LoggedIn>()("LoggedIn", {
  provides: CurrentUser,
  failure: Schema.Union(Auth.LoginRequired, SessionApi.Errors)
}) {}

const Credentials = Schema.Struct({ username: Schema.String, password: Schema.String })

const account = HttpApiGroup.make("account")
  .add(HttpApiEndpoint.post("logIn", "/login").setPayload(Credentials).addSuccess(Schema.Boolean))
  .add(HttpApiEndpoint.post("logOut", "/logout"))
  .add(HttpApiEndpoint.get("me", "/me").addSuccess(Schema.String).middleware(LoggedIn))
  .middleware(SessionApi.Sessions)

export const api = HttpApi.make("api")
  .add(account)
  .middleware(SessionApi.CsrfGuard)
  .annotate(OpenApi.Transform, SessionApi.markGuarded)
