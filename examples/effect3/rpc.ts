// An RPC group with a typed current user, which a browser can import.
import { Rpc, RpcGroup, RpcMiddleware } from "@effect/rpc"
import { Context, Schema } from "effect"
import { Auth } from "effect-session"
import * as SessionRpc from "effect-session/SessionRpc"
import type { User } from "./auth.js"

export class CurrentUser extends Context.Tag("CurrentUser")<CurrentUser, User>() {}

export class LoggedIn extends RpcMiddleware.Tag<LoggedIn>()("LoggedIn", {
  provides: CurrentUser,
  failure: Schema.Union(Auth.LoginRequired, SessionRpc.Errors)
}) {}

const credentials = { username: Schema.String, password: Schema.String }

export const group = RpcGroup.make(
  Rpc.make("LogIn", { payload: credentials, success: Schema.Boolean, error: SessionRpc.Errors }),
  Rpc.make("Me", { success: Schema.String }).middleware(LoggedIn)
).middleware(SessionRpc.Sessions)
