import { expectTypeOf } from 'expect-type';
import { compose, err, ok } from 'operable';

export const Long = compose(
  (data: { k0: number }) => (data.k0 > 0 ? ok({ k1: 0 }) : err('e0')),
  (data: { k1: number }) => (data.k1 > 0 ? ok({ k2: 1 }) : err('e1')),
  (data: { k2: number }) => (data.k2 > 0 ? ok({ k3: 2 }) : err('e2')),
  (data: { k3: number }) => (data.k3 > 0 ? ok({ k4: 3 }) : err('e3')),
  (data: { k4: number }) => (data.k4 > 0 ? ok({ k5: 4 }) : err('e4')),
  (data: { k5: number }) => (data.k5 > 0 ? ok({ k6: 5 }) : err('e5')),
  (data: { k6: number }) => (data.k6 > 0 ? ok({ k7: 6 }) : err('e6')),
  (data: { k7: number }) => (data.k7 > 0 ? ok({ k8: 7 }) : err('e7')),
  (data: { k8: number }) => (data.k8 > 0 ? ok({ k9: 8 }) : err('e8')),
  (data: { k9: number }) => (data.k9 > 0 ? ok({ k10: 9 }) : err('e9')),
  (data: { k10: number }) => (data.k10 > 0 ? ok({ k11: 10 }) : err('e10')),
  (data: { k11: number }) => (data.k11 > 0 ? ok({ k12: 11 }) : err('e11')),
  (data: { k12: number }) => (data.k12 > 0 ? ok({ k13: 12 }) : err('e12')),
  (data: { k13: number }) => (data.k13 > 0 ? ok({ k14: 13 }) : err('e13')),
  (data: { k14: number }) => (data.k14 > 0 ? ok({ k15: 14 }) : err('e14')),
  (data: { k15: number }) => (data.k15 > 0 ? ok({ k16: 15 }) : err('e15')),
  (data: { k16: number }) => (data.k16 > 0 ? ok({ k17: 16 }) : err('e16')),
  (data: { k17: number }) => (data.k17 > 0 ? ok({ k18: 17 }) : err('e17')),
  (data: { k18: number }) => (data.k18 > 0 ? ok({ k19: 18 }) : err('e18')),
  (data: { k19: number }) => (data.k19 > 0 ? ok({ k20: 19 }) : err('e19')),
  (data: { k20: number }) => (data.k20 > 0 ? ok({ k21: 20 }) : err('e20')),
  (data: { k21: number }) => (data.k21 > 0 ? ok({ k22: 21 }) : err('e21')),
  (data: { k22: number }) => (data.k22 > 0 ? ok({ k23: 22 }) : err('e22')),
  (data: { k23: number }) => (data.k23 > 0 ? ok({ k24: 23 }) : err('e23')),
  (data: { k24: number }) => (data.k24 > 0 ? ok({ k25: 24 }) : err('e24')),
  (data: { k25: number }) => (data.k25 > 0 ? ok({ k26: 25 }) : err('e25')),
  (data: { k26: number }) => (data.k26 > 0 ? ok({ k27: 26 }) : err('e26')),
  (data: { k27: number }) => (data.k27 > 0 ? ok({ k28: 27 }) : err('e27')),
  (data: { k28: number }) => (data.k28 > 0 ? ok({ k29: 28 }) : err('e28')),
  (data: { k29: number }) => (data.k29 > 0 ? ok({ k30: 29 }) : err('e29')),
);

type Digit = 0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9;
const ctx = Long.call({ k0: 1 });
if (ctx.isSuccess) expectTypeOf(ctx.result).toEqualTypeOf<{ k30: number }>();
if (ctx.isFailure) expectTypeOf(ctx.result).toEqualTypeOf<`e${'' | 1 | 2}${Digit}`>();
// @ts-expect-error only the first key is a param
Long.call({ k0: 1, k1: 1 });
