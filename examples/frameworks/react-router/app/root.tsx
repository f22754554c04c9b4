import { Csrf } from "effect-session"
import { Form, Link, Outlet, Scripts, useLoaderData } from "react-router"
import { sessions } from "./sessions.server.ts"

export const middleware = [sessions.web]

export const loader = () => sessions.run(Csrf.token)

export default function Root() {
  const token = useLoaderData<typeof loader>()
  return (
    <html lang="en">
      <head>
        <title>Sessions</title>
      </head>
      <body>
        <nav>
          <Link to="/account">Account</Link>
          <Form method="post" action="/logout">
            <input type="hidden" name="csrf" value={token} />
            <button>Log out</button>
          </Form>
        </nav>
        <main>
          <Outlet />
        </main>
        <Scripts />
      </body>
    </html>
  )
}
