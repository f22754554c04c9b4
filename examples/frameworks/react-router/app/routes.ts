import { route, type RouteConfig } from "@react-router/dev/routes"

export default [
  route("login", "login.tsx"),
  route("logout", "logout.ts"),
  route("account", "account.tsx"),
  route("count", "count.ts"),
  route("me", "me.ts"),
  route("health", "health.ts")
] satisfies RouteConfig
