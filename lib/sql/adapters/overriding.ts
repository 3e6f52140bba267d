/** A view of an object in which some members are replaced. Its other methods get the view as `this`, and so use those. */
export function overriding<T extends object>(target: T, members: object): T {
  return new Proxy(target, {
    get: (_, key): unknown => Reflect.get(Object.hasOwn(members, key) ? members : target, key),
  });
}
